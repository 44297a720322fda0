"""Does every test and ratio of the report keep to its nominal rate, and still find a planted effect?

python -m tools.null_checks [--effort 1] [WORD ...]

Words pick the checks whose names hold them. `--effort` scales the number of draws; 1 takes about ten minutes.
The signal is real, with the effect destroyed by joining parts from different times, unless a check's name
says "noise" (a real spectrum's power law, or white noise). It exits with 1 if a check fails.
"""

import argparse
import math
import zlib
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import signal, stats

from rtcfc.engine.coupling.modulation import Profiler
from rtcfc.report import analyses
from rtcfc.report.analyses.dependence import corrected_share, pools_to_compare
from rtcfc.report.analyses.powers import ratios_of
from tools.kit.rebuilt import RATE_HZ, Animal, band, by_sample, event_times, wander

MIN_FOUND = 0.8
_WIDEBAND_HZ = 10_000


class Check(NamedTuple):
    name: str
    nominal: float
    n_draws: int
    draw: Callable
    """Takes an animal, and whether to plant the effect. Returns whether each test claimed one."""


CHECKS = []


def check(name, nominal, n_draws, **variants):
    """With one keyword, a check for each of its values, which also fill in the name."""

    def register(draw):
        for key, values in variants.items() or [(None, [None])]:
            for value in values:
                bound = partial(draw, **{key: value}) if key else draw
                CHECKS.append(Check(name.format(value), nominal, n_draws, bound))
        return draw

    return register


def seconds_of(samples):
    return analyses.coupling_by_second(samples, RATE_HZ)


def cell(result, values):
    return values[result.grid.phase_hz.index(8), result.grid.amplitude_hz.index(80)]


@check("MI of a state of {} s", 0.01, 300, length_s=[12, 150])
def pooled_mi(animal, is_planted, length_s):
    return analyses.pooled_coupling(seconds_of(animal.lfp(length_s, 0.4 * is_planted))).is_real


@check("Corrected MI: 25 s above 250 s, by 2.26 errors", 0.025, 100)
def corrected_mi(animal, is_planted):
    short, long = (
        analyses.pooled_coupling(seconds_of(animal.lfp(length_s, depth)))
        for length_s, depth in [(25, 0.1 + 0.3 * is_planted), (250, 0.1)]
    )
    return short.corrected_mi - long.corrected_mi > 2.26 * np.hypot(short.error, long.error)


@check("Ratio of 30 s to 240 s, neither coupled: any given", 0.02, 150)
def ratio_of_chance(animal, is_planted):
    rem, wake = (seconds_of(animal.lfp(length_s, 0.3 * is_planted)) for length_s in (30, 240))
    return np.isfinite(analyses.mi_ratio(rem, wake).low)


@check(
    "Ratio of 50 s to 200 s, equally coupled: interval misses 1, match_power={}",
    0.05,
    120,
    match=[False, True],
)
def ratio_of_equals(animal, is_planted, match):
    rem, wake = seconds_of(animal.lfp(50, 0.2 + 0.2 * is_planted)), seconds_of(animal.lfp(200, 0.2))
    found = analyses.mi_ratio(rem, wake, match_power=match)
    return found.low > 1 or found.high < 1


@check("Ratio of an untouched recording's bouts, dealt 1 to 3: interval misses 1", 0.05, 120)
def ratio_of_bouts(animal, is_planted):
    seconds = seconds_of(animal.untouched(280))
    is_rem = (animal.rng.permutation(28) < 7)[seconds.second // 10]
    wake = seconds_of(animal.lfp(200, 0.1)) if is_planted else seconds[~is_rem]
    found = analyses.mi_ratio(seconds[is_rem], wake)
    return found.low > 1 or found.high < 1


def with_muscle(animal, x):
    """Uncoupled noise that adds 71% to the gamma band: what waking adds to the HFO's in Scheffzük 2011."""
    noise = band(animal.rng.normal(size=len(x)), 40, 300)
    return x + noise * np.sqrt(0.71) * band(x, 60, 100).std() / band(noise, 60, 100).std()


@check("Ratio put down to background, when coupling doubles {}", 0.05, 60, case=["alone", "and muscle goes"])
def background(animal, is_planted, case):
    wake = animal.lfp(150, 0.3)
    if is_planted or case != "alone":
        wake = with_muscle(animal, wake)
    rem = animal.lfp(150, 0.3 if is_planted else 0.6)
    return ratios_of(*pools_to_compare(seconds_of(rem), seconds_of(wake))).is_background


@check("Ratio of locked powers, with muscle on one side: interval misses 1", 0.05, 100)
def locked_power(animal, is_planted):
    rem, wake = animal.lfp(100, 0.3 + 0.3 * is_planted), with_muscle(animal, animal.lfp(100, 0.3))
    found = ratios_of(*pools_to_compare(seconds_of(rem), seconds_of(wake))).locked_power
    return found.low > 1 or found.high < 1


@check("A rhythm in the gamma band, when all fast bands are modulated alike", 0.01, 200)
def rhythm(animal, is_planted):
    (slow, phase), fast = animal.slow(60), animal.fast(60)
    modulated = band(fast, 65, 95) if is_planted else fast
    segments = (slow + fast + 0.4 * modulated * np.cos(phase)).reshape(-1, 2 * RATE_HZ)
    profiles = Profiler(RATE_HZ, (6, 12)).profiles(segments, segments, RATE_HZ)
    return profiles.pooled(np.ones(len(segments), bool)).is_rhythm((60, 100)) == [True]


@check("HFO share of a site without coupling: any given", 0.02, 150)
def hfo_share(animal, is_planted):
    x = animal.lfp(30, 0.3 * is_planted)
    gamma, hfo = (
        analyses.pooled_coupling(analyses.coupling_by_second(x, RATE_HZ, amplitude_hz=hz))
        for hz in [(60, 100), (120, 160)]
    )
    return np.isfinite(corrected_share([gamma], [hfo]))


@check("MI by window: 5 s windows at twice their chance line", 0.01, 60)
def by_window(animal, is_planted):
    found = analyses.mi_by_window(seconds_of(animal.lfp(280, 0.4 * is_planted)), [5])
    return found.mi > 2 * found.chance_mi


@check("Comodulogram of 25 s, {}", 0.01, 100, part=["each cell", "its peak"])
def comodulogram(animal, is_planted, part):
    slow, phase = animal.slow(25)
    x = animal.untouched(25) + is_planted * animal.fast(25) * (1 - 0.8 * np.cos(phase))
    found = analyses.comodulogram(x, RATE_HZ, phase_from=slow)
    if part == "its peak":
        return found.peak_p_value <= 0.01
    return (cell(found, found.p_value) if is_planted else found.p_value) <= 0.01


@check("Change from 32 s to 116 s, at depth {}", 0.05, 40, depth=[0, 0.3])
def conditions(animal, is_planted, depth):
    found = analyses.compare_comodulograms(
        animal.lfp(32, depth + 0.4 * is_planted), animal.lfp(116, depth), RATE_HZ
    )
    return (found.p_value <= 0.05).any()


@check("Phase shift from 40 s at depth 0.6 to 116 s at 0.3", 0.05, 60)
def phase_shift(animal, is_planted):
    found = analyses.phase_shift(animal.lfp(40, 0.6), animal.lfp(116, 0.3, 180 + 45 * is_planted), RATE_HZ)
    return (found.p_value <= 0.05).any()


def around(animal, times_s, seconds, depth):
    """Coupled within half a second of each time."""
    marks = np.zeros(seconds * RATE_HZ)
    marks[np.round(times_s * RATE_HZ).astype(int)] = 1
    return animal.lfp(seconds, depth * (signal.fftconvolve(marks, np.ones(RATE_HZ), "same") > 0.5))


@check("MI around events {}", 0.01, 60, kind=["at random", "in bursts", "at 8 Hz", "at 1 Hz"])
def events(animal, is_planted, kind):
    times_s = event_times(animal.rng, kind, 90)
    found = analyses.event_locked(around(animal, times_s, 90, 0.4 * is_planted), RATE_HZ, times_s)
    return found.p_value[found.window_s == 0 if is_planted else ...] <= 0.01


@check("Comodulograms around events {}", 0.01, 20, kind=["in bursts", "at 8 Hz"])
def event_maps(animal, is_planted, kind):
    length_s = 150 if kind == "in bursts" else 50
    times_s = event_times(animal.rng, kind, length_s)
    slow, phase = animal.slow(length_s)
    x = animal.untouched(length_s) + is_planted * 2 * animal.fast(length_s) * (1 - 0.8 * np.cos(phase))
    found = analyses.event_comodulograms(x, RATE_HZ, times_s, phase_from=slow)
    return [each.peak_p_value <= 0.01 for each in found.maps]


@check("Trend of the MI with a level that drifts over {} s", 0.05, 200, memory_s=[5])
def mi_trend(animal, is_planted, memory_s):
    level = wander(animal.rng, 200, memory_s)
    seconds = seconds_of(animal.lfp(200, 0.5 * by_sample(level)) if is_planted else animal.untouched(200))
    return analyses.mi_by_level(seconds, level[seconds.second]).coupling_trend.p_value <= 0.05


@check("Trend of the MI, as it and an unrelated level both drift over {} s", 0.05, 200, memory_s=[20, 100])
def drifting_mi(animal, is_planted, memory_s):
    if is_planted:
        return mi_trend(animal, True, 20)
    seconds = seconds_of(animal.lfp(200, 0.8 * by_sample(wander(animal.rng, 200, memory_s))))
    return (
        analyses.mi_by_level(
            seconds, wander(animal.rng, 200, memory_s)[seconds.second]
        ).coupling_trend.p_value
        <= 0.05
    )


@check("Trend of the MI with theta power", 0.05, 200)
def power_trend(animal, is_planted):
    size, (slow, phase) = by_sample(0.3 + wander(animal.rng, 120)), animal.slow(120)
    seconds = seconds_of(size * slow + animal.fast(120) * (1 - 0.4 * is_planted * size * np.cos(phase)))
    return analyses.mi_by_level(seconds, seconds.slow_power_db).coupling_trend.p_value <= 0.05


@check("Trend of theta's frequency, as {} doubles on noise", 0.05, 100, theta=["a steady 7 Hz", "real theta"])
def theta_trend(animal, is_planted, theta):
    level = wander(animal.rng, 200)
    t = np.arange(200 * RATE_HZ) / RATE_HZ
    wave = (
        signal.hilbert(band(animal.untouched(200), 5, 12))
        if theta == "real theta"
        else np.exp(14j * np.pi * t)
    )
    wave *= np.exp(2j * np.pi * 1.5 * is_planted * by_sample(level).cumsum() / RATE_HZ)
    seconds = seconds_of(animal.background(200) + (1 + by_sample(level)) / 1.5 * wave.real)
    return analyses.mi_by_level(seconds, level[seconds.second]).frequency_trend.p_value <= 0.05


@check("Slope of gamma's frequency, as it doubles on noise", 0.05, 100)
def gamma_slope(animal, is_planted, memory_s=5, is_related=True):
    level, background = wander(animal.rng, 200, memory_s), animal.background(200)
    wave = signal.hilbert(band(animal.rng.normal(size=len(background)), 55, 75))
    wave *= np.exp(2j * np.pi * 5 * is_planted * by_sample(level).cumsum() / RATE_HZ)
    size = (1 + by_sample(level)) * band(background, 55, 75).std() / wave.real.std()
    level = level if is_related else wander(animal.rng, 200, memory_s)
    return analyses.gamma_peak_by_level(background + size * wave.real, RATE_HZ, level).p_value <= 0.05


@check("Slope of gamma's frequency on noise, as it and an unrelated level drift", 0.05, 100)
def drifting_gamma(animal, is_planted):
    return gamma_slope(animal, True, 20, is_related=is_planted)


@check("Slope of gamma's frequency with an unrelated level", 0.05, 100)
def gamma_unrelated(animal, is_planted):
    if is_planted:
        return gamma_slope(animal, True)
    return (
        analyses.gamma_peak_by_level(animal.untouched(200), RATE_HZ, wander(animal.rng, 200)).p_value <= 0.05
    )


@check("Theta peak in 20 s of noise", 0.01, 200)
def theta_peak(animal, is_planted):
    return np.isfinite(
        analyses.spectrum(animal.untouched(20) if is_planted else animal.background(20), RATE_HZ).peak_hz()
    )


@check("Lag between envelopes", 0.01, 200)
def envelope_lag(animal, is_planted):
    slow, phase = animal.slow(40)
    gamma, hfo = (slow + animal.fast(40) * (1 - 0.6 * is_planted * np.cos(phase - lag)) for lag in (0, 0.8))
    return np.isfinite(analyses.envelope_lag(gamma, RATE_HZ, second_from=hfo).lag_s)


@check("Coherence above its chance band", 0.01, 100)
def coherence(animal, is_planted):
    one, other = animal.untouched(40), animal.untouched(40)
    found = analyses.cross_spectrum(one, other + is_planted * one, RATE_HZ)
    return (found.coherence > found.chance_coherence)[
        (found.frequencies_hz >= 1) & (found.frequencies_hz <= 200)
    ]


@check("Trough-locked {}", 0.01, 100, measure=["power", "evoked", "itc"])
def trough_locked(animal, is_planted, measure):
    slow, phase = animal.slow(40)
    planted = (
        animal.fast(40) * (1 - np.cos(phase)) if measure == "power" else 0.3 * signal.sawtooth(phase + np.pi)
    )
    own_theta = 3 * band(band(slow, 5, 9), 5, 9)
    found = analyses.trough_locked_power(own_theta + animal.fast(40) + is_planted * planted, RATE_HZ)
    return (getattr(found, f"{measure}_p_value") <= 0.01).any()


@check("Trough-locked coherence of sites that share steady fast activity", 0.01, 100)
def trough_coherence(animal, is_planted):
    (slow, phase), shared = animal.slow(40), band(animal.fast(40), 50, 300)
    shared *= 1 - 0.8 * is_planted * np.cos(phase)
    noise = shared.std() * animal.rng.normal(size=(2, len(slow)))
    found = analyses.trough_locked_coherence(
        band(slow, 5, 11) + shared + noise[0], shared + noise[1], RATE_HZ
    )
    return (found.p_value <= 0.01).any()


@check("Predictors of the amplitude correlation, sites {}", 0.05, 80, sites=["unrelated", "steadily locked"])
def predictors(animal, is_planted, sites):
    slow, phase = animal.slow(200)
    first, second = animal.untouched(200), animal.untouched(200)
    if is_planted or sites != "unrelated":
        depth = by_sample(wander(animal.rng, 200)) if is_planted else 0.6
        phase = phase if is_planted else 16 * np.pi * np.arange(len(slow)) / RATE_HZ
        slow = slow if is_planted else np.cos(phase)
        first, second = (slow + animal.fast(200) * (1 - depth * np.cos(phase)) for _ in range(2))
    found = analyses.amplitude_correlation_predictors(first, second, RATE_HZ)
    return [each.trend.p_value <= 0.05 for each in (found[1:] if is_planted else found)]


def spiking(rng, per_s, seconds):
    """White noise with spikes in bursts of three. `per_s` may be a value per sample."""
    starts = rng.random(seconds * _WIDEBAND_HZ) < per_s / 3 / _WIDEBAND_HZ
    burst = np.tile(np.r_[-0.1 * np.hanning(7), np.zeros(43)], 3)
    return signal.fftconvolve(starts, burst, "same") + rng.normal(0, 0.008, len(starts))


@check("Phase locking of bursting spikes in noise", 0.01, 200)
def spike_phase(animal, is_planted):
    slow, phase = animal.slow(20)
    step = _WIDEBAND_HZ // RATE_HZ
    spikes = spiking(animal.rng, 60 * (1 - 0.8 * is_planted * np.cos(phase.repeat(step))), 20)
    return (
        analyses.multi_unit_activity(signal.resample_poly(slow, step, 1) + spikes, _WIDEBAND_HZ).p_value
        <= 0.01
    )


@check("Cell layer among sites that spike alike in noise", 0.01, 40)
def cell_layer(animal, is_planted):
    probe = np.column_stack(
        [spiking(animal.rng, 20 + 60 * is_planted * (site == 2), 10) for site in range(6)]
    )
    layer = analyses.cell_layer(probe, _WIDEBAND_HZ).cell_layer
    return layer == 2 if is_planted else layer is not None


def shares(each, n_draws, is_planted):
    seeds = ([zlib.crc32(each.name.encode()), draw, is_planted] for draw in range(n_draws))
    return np.array([np.mean(each.draw(Animal(np.random.default_rng(seed)), is_planted)) for seed in seeds])


def is_too_many(false_shares, nominal):
    """Whether the excess is beyond chance, at p < 0.005. One draw's tests may depend on each other."""
    if np.isin(false_shares, (0, 1)).all():
        return stats.binom.sf(false_shares.sum() - 1, len(false_shares), nominal) < 0.005
    return stats.ttest_1samp(false_shares, nominal, alternative="greater").pvalue < 0.005


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--effort", type=float, default=1)
    options = parser.parse_args()
    print("| Check | Nominal | False | Draws | Planted and found |\n|---|---|---|---|---|")
    n_failed = 0
    for each in CHECKS:
        if not options.words or any(word.lower() in each.name.lower() for word in options.words):
            n_draws = math.ceil(each.n_draws * options.effort)
            false, found = shares(each, n_draws, False), shares(each, math.ceil(10 * options.effort), True)
            n_failed += (has_failed := is_too_many(false, each.nominal) or found.mean() < MIN_FOUND)
            cells = f"{each.nominal:.1%} | {false.mean():.1%} | {n_draws} | {found.mean():.0%}"
            print(f"| {each.name} | {cells} |{' FAILS' * bool(has_failed)}", flush=True)
    return int(n_failed > 0)


if __name__ == "__main__":
    raise SystemExit(main())
