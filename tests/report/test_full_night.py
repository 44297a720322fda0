"""A simulated night that has everything, and awkward names."""

import csv
import re

import numpy as np
import pytest

from rtcfc_streams import Gap, Marker
from rtcfc_streams.simulator import simulate_animal
from tests.report import runs
from tools.kit.support import read_csv

pytestmark = pytest.mark.slow
HTML, FORMULA, FORMULA_CELL = "<b>x</b>", "=1+1", "'=1+1"
TONE, DRUG, RULE = "@tone $x^2$", "<script>drug</script>", "+rem, <i>trough</i>"
SCHEDULE = [("active_wake", 70), ("quiet_wake", 15), ("nrem", 105), ("rem", 70)]
DRUG_S, GAP_S = 190, 5


@pytest.fixture(scope="module")
def night(tmp_path_factory):
    folder = tmp_path_factory.mktemp("night")
    animal = simulate_animal(schedule=SCHEDULE)
    signals = animal.read()
    t = np.arange(len(signals)) / 1000
    speed = np.where(t < 70, 12 + 8 * np.sin(t / 3), 0)
    samples = np.c_[signals[:, :2], np.full(len(t), 5), signals[:, 3], speed]
    samples[30_000:30_200, 1] = np.nan
    samples[50_000:50_020, 0] += 5000
    samples = np.delete(samples, np.s_[100_000 : 100_000 + 1000 * GAP_S], axis=0)
    source = runs.save(
        folder / "source",
        samples,
        (HTML, FORMULA, "dead", "EMG", "speed"),
        units=("µV",) * 4 + ("cm/s",),
        gaps=[Gap(100_000, 1000 * GAP_S)],
        markers=[*(Marker(time_s, TONE) for time_s in [DRUG_S, *range(203, 251, 4)]), Marker(DRUG_S, DRUG)],
    )
    rule = {"name": RULE, "channel": HTML, "state": "rem", "phase_deg": 180}
    return runs.report(runs.analyze(source, folder / "run", rules=[rule], window_s=8))


def test_every_section_is_filled_and_the_page_stands_alone(night):
    assert len(night.sections) == 10
    assert not night.warnings
    assert {*night.links} == {path.relative_to(night.run).as_posix() for path in night.run.glob("*/*")}
    assert not re.search(r"\b(nan|inf|None)\b", night.text)


def test_every_figure_has_units_a_caption_and_a_table(night):
    html = re.sub("</?code>", "", night.html)
    captions = re.findall(
        r"<figcaption><strong>[^<]+</strong> [^<]{15,}(?:<a href=\"figures/.*?){3}tables/", html
    )
    assert len(captions) == len(night.figures) >= 20
    for figure in night.figures:
        assert any(re.search(r"\(.+\)|MI", words) for words in night.words_in(figure)), figure


def test_names_stay_text(night):
    assert not night.tags & {"b", "i", "script"}
    assert all(name in night.text for name in (HTML, FORMULA, TONE, DRUG, RULE))
    assert {HTML, FORMULA, DRUG} <= {*night.words_in("States and coupling over time")}
    for path in (night.run / "tables").iterdir():
        header, *rows = csv.reader(path.read_text("utf-8").splitlines())
        assert rows, path
        assert {len(row) for row in rows} == {len(header)}, path
        cells = {cell for row in rows for cell in row}
        assert not [cell for cell in cells if re.match(r"[=+@]|-\D|nan|inf", cell)], path
    assert {row["channel"] for row in night.rows("comodulogram")} == {HTML, FORMULA_CELL}


def test_the_night(night):
    assert night.column("states", "seconds").sum() == 260
    assert night.value("states", "seconds", state="rem") == pytest.approx(70, abs=15)
    assert f"{GAP_S} s of signal never arrived" in night.text
    assert np.nanmax(night.column("quality", "valid_fraction", channel="dead")) == 0
    assert "usable on dead" in night.text
    n_triggers = len(read_csv(night.run / "triggers.csv"))
    assert (
        night.value("triggers", "triggers")
        == night.column("triggers_over_time", "triggers").sum()
        == n_triggers
        > 50
    )
    assert abs(night.value("triggers", "mean_error_deg")) < 10
    assert float(night.largest("trigger_phases", "triggers")["phase_deg"]) in (170, 190)
    assert "8 s windows" in night.methods
    assert night.value("triggers", "share_in_intended_state") > 0.95
    assert {"EMG", "Frequency (Hz)"} <= {*night.words_in("States and coupling over time")}
    in_rem = night.largest("spectrogram", "power_per_hz", time_s="240")
    assert float(in_rem["frequency_hz"]) == pytest.approx(7.1, abs=1)


def test_the_methods_tell_what_was_done_and_nothing_else(night):
    methods = night.methods
    told = "dry run", "percentile 50", "derivative", "longer condition was cut", "jackknife", "Fieller"
    assert [words for words in told if words not in methods] == []
    assert "Comodulograms around events" not in methods
    assert "Multi-unit" not in methods


def test_states_differ_as_simulated(night):
    def in_state(table, field, state, **where):
        return night.value(table, field, channel=HTML, state=state, **where)

    released_columns = "channel,state,phase_hz,amplitude_hz,mi,p_value"
    assert ",".join(night.rows("comodulogram")[0]).startswith(released_columns)
    assert in_state("band_power", "theta_peak_hz", "rem") == pytest.approx(7.1, abs=0.5)
    assert in_state("band_power", "theta_peak_hz", "active_wake") == pytest.approx(8.8, abs=0.5)
    assert (
        in_state("comodulogram_peaks", "p_value", "rem")
        < 0.01
        < in_state("comodulogram_peaks", "p_value", "nrem")
    )
    ratio = {key: night.value("rem_ratio", key, channel=HTML, pair="theta_hfo") for key in ("low", "high")}
    assert 1 < ratio["low"] < (0.40 / 0.13) ** 2 < ratio["high"]


def test_the_signal_is_masked_and_pooled_as_the_monitor_did(night):
    for channel in HTML, FORMULA_CELL:
        for state in "all", "active_wake", "rem":
            where = {"channel": channel, "pair": "theta_gamma", "state": state}
            shares = night.column("amplitude_by_phase", "amplitude", **where)
            shares /= shares.sum()
            mi = 1 + (shares * np.log(shares)).sum() / np.log(18)
            assert mi == pytest.approx(night.value("coupling_by_state", "mi", **where), rel=0.03)


def test_markers_sites_and_the_covariate(night):
    where = {"channel": HTML, "pair": "theta_hfo"}
    assert {*night.column("event_mi", "trials", **where)} == {13}
    assert (night.column("event_mi", "p_value", **where) <= 0.01).all()
    # The second site's theta lags by 0.3 rad.
    assert night.value("coherence", "imaginary_coherence", frequency_hz="7") == pytest.approx(
        np.sin(0.3), abs=0.05
    )
    cell = {"channel": HTML, "state": "all", "phase_hz": "7", "amplitude_hz": "140"}
    assert (
        night.value("conditions", "cluster_p_value", **cell) < 0.01 < night.value("conditions", "z", **cell)
    )
    assert "states changed too" in night.text
    speeds = night.column("covariate", "covariate", state="active_wake", **where)
    assert 0 < speeds[0] < 7 < 17 < speeds[-1] < 20
    assert night.column("covariate", "slow_hz", state="active_wake", **where) == pytest.approx(8.8, abs=0.5)
    assert np.isnan(night.column("covariate", "slow_hz", state="all")).all()
