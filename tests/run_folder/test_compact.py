"""The run of a large probe, against the same run stored as text."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtcfc import Config, open_run
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.run_folder import compact
from rtcfc.run_folder.columns import mi_in_pieces
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import InputError
from tools.kit.harness import coupled, run_engine
from tools.kit.support import read_csv


@pytest.fixture(scope="module")
def runs(tmp_path_factory):
    """The plain and the compact run of three channels, one of them dead, that end within a second."""
    events = run_engine(np.c_[coupled(22.5), 1e-6 * coupled(22.5, seed=1), np.zeros(22_500)])
    folder = tmp_path_factory.mktemp("compact")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(compact, "MAX_PLAIN_ROWS", 5)
        for name in "plain", "compact":
            writer = RunWriter(folder / name, Config(compact_tables=name == "compact"), {}, None)
            writer.add(events)
            writer.close()
    return open_run(folder / "plain"), open_run(folder / "compact")


def test_every_row_is_kept_exactly_and_the_table_keeps_one_in_ten(runs):
    plain, small = runs
    assert (plain.is_compact, small.is_compact) == (False, True)
    assert list(small.rows("coupling")) == list(plain.rows("coupling"))
    tenths = [row for row in read_csv(plain.path / "coupling.csv") if float(row["time_s"]) % 10 == 0]
    assert any(row["mi"] for row in tenths)
    assert read_csv(small.path / "coupling.csv") == tenths
    channel = plain.layout.neural[0]
    curves = [
        np.hstack([piece[1:] for piece in mi_in_pieces(run, channel) if piece[0].name == "theta_gamma"])
        for run in runs
    ]
    np.testing.assert_array_equal(*curves)


def test_the_histograms_differ_only_by_their_rounding(runs):
    pairs = list(zip(*(run.histograms() for run in runs), strict=True))
    assert len(pairs) > 40
    for (*plain_place, plain), (*small_place, small) in pairs:
        assert plain_place == small_place
        np.testing.assert_array_equal(small.counts, plain.counts)
        np.testing.assert_allclose(small.sums, plain.sums, rtol=0.002)
        np.testing.assert_allclose(small.power_sums[:, :2], plain.power_sums[:, :2], rtol=0.0003)
        assert (abs(small.power_sums - plain.power_sums)[:, 2:] <= 0.0006 * plain.power_sums[:, 1:2]).all()


@given(
    seed=st.integers(0, 2**32 - 1), decades=st.integers(-12, 12), n_samples=st.sampled_from([1, 60, 60_000])
)
def test_any_histogram_is_one_line_that_comes_back(runs, seed, decades, n_samples):
    layout, random = runs[0].layout, np.random.default_rng(seed)
    counts = random.integers(0, n_samples + 1, (3, N_BINS)).astype(float)
    sums = counts * random.lognormal(0, 3, counts.shape) * 10.0**decades * random.integers(0, 2, counts.shape)
    record = compact.Record(7.25, layout.pairs[1], None, PhaseHistogram(sums, counts, np.ones((3, 4))))
    line = compact.encode(record, layout)
    assert line.index(b"\n") == len(line) - 1
    np.testing.assert_allclose(compact.decode(line, layout).histogram.sums, sums, rtol=0.002)


def test_a_crash_costs_only_the_last_line_and_damage_is_named(runs):
    small = runs[1]
    path, rows = small.path / compact.COMPACT_FILE, list(small.rows("coupling"))
    content = path.read_bytes()
    try:
        path.write_bytes(content + content[:20])
        assert list(small.rows("coupling")) == rows
        path.write_bytes(content[:15] + content[16:])
        with pytest.raises(InputError, match=r"coupling.bin .* line 1"):
            list(small.histograms())
    finally:
        path.write_bytes(content)
