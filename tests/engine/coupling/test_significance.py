import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rtcfc.engine.coupling.significance import Rotations, draw_shifts
from rtcfc.events.histogram import PhaseHistogram
from tools.kit.coupling_evidence import hippocampi, significant_share, uncoupled_hippocampi
from tools.kit.harness import coupled, logged, run_engine


def test_uncoupled_real_lfp_is_rarely_significant():
    events = run_engine(uncoupled_hippocampi()[: 150 * 1250], 1250)
    for pair in "theta_gamma", "theta_hfo":
        assert 0 < significant_share(events, pair).mean() <= 0.02


def test_real_theta_gamma_coupling_is_significant():
    assert (significant_share(run_engine(hippocampi()[: 70 * 1250], 1250), "theta_gamma") >= 0.95).all()


@settings(max_examples=8)
@given(n_blocks=st.integers(1, 5), seed=st.integers(0, 1000))
def test_surrogates_are_sums_of_rolled_blocks(n_blocks, seed):
    rng = np.random.default_rng(seed)
    blocks, shifts = rng.random((n_blocks, 2, 18)), draw_shifts(rng, n_blocks)
    expected = [
        sum(np.roll(block, shift, -1) for block, shift in zip(blocks, row, strict=True)) for row in shifts
    ]
    assert Rotations(shifts).pools(PhaseHistogram(blocks, blocks)).sums == pytest.approx(
        np.array(expected), abs=1e-5
    )
    assert not shifts[0].any()


def test_p_comes_with_every_value_and_agrees_with_the_chance_level():
    x = np.column_stack([coupled(40, depth=depth, seed=n) for n, depth in enumerate(np.linspace(0, 0.2, 8))])
    windows = logged(run_engine(x), "theta_gamma")
    mi, p_value, chance_mi = (
        np.array([getattr(w, name) for w in windows]) for name in ("mi", "p_value", "chance_mi")
    )
    assert (np.isnan(p_value) == np.isnan(mi)).all()
    assert np.nanmin(p_value) == pytest.approx(1 / 201)
    assert np.nanmax(p_value) > 0.5
    is_clear = np.abs(mi - chance_mi) > 1e-6
    assert ((p_value <= 0.01) == (mi > chance_mi))[is_clear].all()
    assert (logged(run_engine(x, seed=1), "theta_gamma")[-1].p_value != p_value[-1]).any()


def test_a_long_window_is_as_honest():
    x = np.c_[np.random.default_rng(0).normal(size=(150_000, 16)), coupled(150, depth=0.3)]
    *noise, real = significant_share(run_engine(x, window_s=25, mask_artefacts=False), "theta_gamma")
    assert np.mean(noise) < 0.025
    assert real == 1


def test_one_block_proves_nothing():
    assert logged(run_engine(coupled(5), window_s=1), "theta_gamma")[-1].p_value[0] == 1


@pytest.mark.parametrize("steepness", [0, 1, 3])
def test_leaving_weak_harmonics_unrotated_hardly_moves_a_pools_distance_from_flat(steepness):
    rng = np.random.default_rng(0)
    spectra = np.fft.rfft(rng.normal(size=(10, 200, 18))) / np.r_[1, 1:10] ** steepness
    blocks, shifts = np.fft.irfft(spectra), draw_shifts(rng, 10)
    blocks -= blocks.mean(axis=(0, 2), keepdims=True)
    rolled = blocks[np.arange(10)[:, None], :, (np.arange(18) - shifts[..., None]) % 18]
    true = (rolled.sum(axis=1) ** 2).sum(axis=1)
    ours = Rotations(shifts).squared_lengths(blocks)
    assert ours[0] == pytest.approx(true[0], rel=1e-4)
    assert np.percentile(np.abs(ours - true) / true.mean(axis=0), 90) < 0.02
