"""Shortened forms of tools/validate_states.py, against the scoring of Katsageorgiou et al. 2018."""

import pytest

from rtcfc.events import StateEstimate
from tests.engine.states.harness import of_type, states_between, track
from tools.resynthesis import RATE_HZ, read_epochs, resynthesise, resynthesise_by_filters
from tools.validate_states import HOUR, low_passed, score_estimates, score_features


@pytest.fixture(scope="module")
def day():
    return read_epochs()


def run(samples):
    return of_type(track(samples, ["EEG", "EMG"], RATE_HZ), StateEstimate)


@pytest.mark.parametrize("labelled", [True, False])
def test_features_fitted_on_the_first_half(day, labelled):
    """Run on the last three hours, which have all the states."""
    scores = score_features(day[-3 * HOUR :], day[: len(day) // 2], labelled)
    assert scores.agreement >= (0.95 if labelled else 0.93)
    assert scores.kappa >= (0.9 if labelled else 0.88)
    assert scores.rem_bouts_found >= 0.9 * scores.rem_bouts
    assert scores.rem_median_delay_s <= 12


@pytest.mark.parametrize(
    "build",
    [
        lambda epochs: 1000 * low_passed(resynthesise(epochs, seed=7)),
        lambda epochs: resynthesise_by_filters(epochs, emg_exponent=0.5, seed=8),
    ],
    ids=["large and low-passed", "weak EMG"],
)
@pytest.mark.slow
def test_resynthesis_with_no_calibration(day, build):
    epochs = day[: 3 * HOUR]
    scores = score_estimates(run(build(epochs))[3600:], epochs.hypnogram)
    assert scores.agreement >= 0.88
    assert min(scores.rem_sensitivity, scores.rem_precision) >= 0.75


def test_the_first_rem_of_a_file_that_starts_asleep_is_mostly_found(day):
    starts = day.asleep_before_rem()
    stops = [start + 150 + (day.states[start + 150 :] != "rem").argmax() for start in starts]
    runs = [run(resynthesise_by_filters(day[start:stop])) for start, stop in zip(starts, stops, strict=True)]
    assert sum("rem" in states_between(estimates, 600) for estimates in runs) >= 0.8 * len(starts)


def test_a_long_waking_stretch_has_no_rem(day):
    epochs = day[15 * HOUR : 15 * HOUR + HOUR // 2]
    assert set(epochs.states) == {"wake"}
    assert "rem" not in states_between(run(resynthesise_by_filters(epochs, emg_exponent=0.5)))
