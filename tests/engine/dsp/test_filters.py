import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from rtcfc.engine.dsp.filters import AnalyticFilter, RunningFilter, conditioned_kernel, least_squares_taps
from rtcfc.engine.dsp.history import History, edge, index_at
from tools.kit.reference import zero_phase_analytic


@pytest.mark.parametrize("rate_hz", [400, 1000, 1250])
@pytest.mark.parametrize("band", [(2, 4), (6, 12), (60, 100), (120, 160)])
def test_the_filter_is_filtfilt_and_hilbert(rate_hz, band):
    x = np.random.default_rng(0).normal(size=30 * rate_hz)
    band_pass = AnalyticFilter(rate_hz, band)
    real, imaginary = band_pass.apply(x[:, None].astype(np.float32))[..., 0]
    expected = zero_phase_analytic(x, rate_hz, band)[band_pass.half_length : -band_pass.half_length]
    error = np.abs(real + 1j * imaginary - expected)[rate_hz:-rate_hz]
    assert error.mean() < 0.01 * np.abs(expected).mean()


@pytest.mark.parametrize(("rate_hz", "band"), [(1000, (6, 12)), (1250, (6, 12)), (500, (1, 4))])
def test_block_by_block_the_filter_is_still_a_convolution(rate_hz, band):
    x = np.random.default_rng(0).normal(size=(12 * rate_hz, 2)).astype(np.float32)
    running = RunningFilter(AnalyticFilter(rate_hz, band, conditioned=True), 2)
    first, block = running.lead_in + rate_hz // 10, rate_hz // 10
    pieces = np.split(x, range(first, len(x) + 1, 3 * block))[:-1]
    blocks = np.concatenate([running.advance(piece, is_afresh=piece is pieces[0]) for piece in pieces])
    real, imaginary = np.concatenate(blocks, axis=1)
    x = np.concatenate(pieces)
    expected = signal.fftconvolve(x, conditioned_kernel(rate_hz, band)[:, None], "valid")[-len(real) :]
    assert np.abs(real + 1j * imaginary - expected).max() < 1e-3 * np.abs(expected).mean()


@given(st.lists(st.integers(0, 10), max_size=60))
def test_history_keeps_the_newest_samples(sizes):
    history = History(10, 1)
    for size in sizes:
        history.append(np.arange(history.stop, history.stop + size, dtype=np.float32)[:, None])
        if history.stop > 1:  # a ramp's mirror image continues it
            expected = np.arange(history.stop - 10, history.stop + 3)
            assert (history.read(history.stop - 10, history.stop + 3)[:, 0] == expected).all()


@given(sample=st.integers(0, 10**10), rate_hz=st.floats(100, 2000))
def test_each_sample_has_its_block(sample, rate_hz):
    index = index_at(sample, rate_hz)
    assert edge(index, rate_hz) <= sample < edge(index + 1, rate_hz)


@pytest.mark.parametrize(
    ("rate_hz", "band"),
    [(1000, (1, 5)), (1000, (6, 12)), (1017.25, (120, 160)), (128, (40, 50)), (250, (2, 11)), (500, (2, 40))],
)
def test_the_taps_are_scipys(rate_hz, band):
    order = 2 * max(8, int(1.5 * rate_hz / band[0]))
    edges_hz = [0, 0.85 * band[0], *band, 1.15 * band[1], rate_hz / 2]
    expected = signal.firls(order + 1, edges_hz, [0, 0, 1, 1, 0, 0], fs=rate_hz)
    assert least_squares_taps(rate_hz, band, order) == pytest.approx(expected, abs=1e-8 * expected.max())
