"""Prints the figures on coupling in docs/validation.md: `python -m tools.validate_mi [SECTION ...]`."""

import sys

import numpy as np

from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.report.analyses import coupling_by_second, pooled_coupling
from rtcfc.report.analyses.dependence import time_shift_of
from rtcfc.run_folder.summary import Summary
from tools.kit.coupling_evidence import (
    comodulogram,
    hippocampi,
    peak_hz,
    significant_share,
    uncoupled_hippocampi,
    zero_phase_comodulogram,
)
from tools.kit.harness import logged, pooled, run_engine
from tools.kit.rebuilt import recordings
from tools.kit.reference import (
    AMPLITUDE_HZ,
    PUBLISHED,
    degrees_apart,
    mi_and_phase,
    phase_and_amplitude,
    tort_microvolts,
    window_errors,
)
from tools.kit.spoilers import SPOILERS
from tools.kit.support import data_path


def against_offline():
    signals = {name: (tort_microvolts(name), 1000) for name in ("lfpHG", "lfpHFO")}
    signals["ani_1.Hpc"] = np.load(data_path("dupret/ani_1.Hpc.lfp.npy")).ravel(), 1250
    print(
        "| Recording | Pair | Offline MI | Live MI | Difference | Phase | Windows, median | Windows, worst |"
    )
    print("|---|---|---|---|---|---|---|---|")
    for name, (x, rate_hz) in signals.items():
        events = run_engine(x, rate_hz)
        for pair, band in AMPLITUDE_HZ.items():
            mi, phase_deg = PUBLISHED.get((name, pair)) or mi_and_phase(
                *phase_and_amplitude(x, rate_hz, band)
            )
            live = pooled(events, pair)[0]
            errors = window_errors(logged(events, pair), x, rate_hz, band)
            print(
                f"| {name} | {pair} | {mi:.6f} | {live.mi:.6f} | {live.mi / mi - 1:+.2%} "
                f"| {degrees_apart(live.preferred_phase_deg, phase_deg):.1f}° "
                f"| {np.median(errors):.2%} | {max(errors):.1%} |"
            )


def against_clean():
    x = tort_microvolts("lfpHFO")
    print("\n| lfpHFO with | theta_gamma | theta_hfo | Masked |\n|---|---|---|---|")
    for title, spoil in SPOILERS.items():
        events = run_engine(*spoil(x))
        errors = [
            f"{pooled(events, pair).mi[0] / PUBLISHED['lfpHFO', pair][0] - 1:+.1%}" for pair in AMPLITUDE_HZ
        ]
        masked = 1 - pooled(events, "theta_hfo").counts.sum() / len(x)
        print(f"| {title} | {' | '.join(errors)} | {masked:.1%} |")


def against_chance():
    print("\n| Windows with p ≤ 0.01 | theta_gamma | theta_hfo |\n|---|---|---|")
    events = run_engine(uncoupled_hippocampi(), 1250)
    shares = [f"{significant_share(events, pair).mean():.1%}" for pair in AMPLITUDE_HZ]
    print(f"| Made uncoupled, six pairings | {' | '.join(shares)} |")
    events = run_engine(hippocampi(), 1250)
    shares = [", ".join(f"{share:.1%}" for share in significant_share(events, pair)) for pair in AMPLITUDE_HZ]
    print(f"| Intact, each of three mice | {' | '.join(shares)} |")


def comodulograms():
    print("\n| Comodulogram | Peak | Significant cells | Their difference, median | Worst |")
    print("|---|---|---|---|---|")
    for name in "lfpHG", "lfpHFO":
        x, grid = tort_microvolts(name), GRIDS["theta"]
        pool, span = comodulogram(x, 1000, grid)
        errors = np.abs(pool.histogram.mi / zero_phase_comodulogram(x, 1000, grid, span) - 1)
        errors = errors[pool.significance().p_value <= 0.01]
        phase_hz, amplitude_hz = peak_hz(pool.histogram.mi, grid)
        print(
            f"| {name} | {phase_hz:g} Hz, {amplitude_hz:g} Hz | {len(errors)} of {pool.histogram.mi.size} "
            f"| {np.median(errors):.2%} | {errors.max():.1%} |"
        )


def rhythms():
    sites = {name: (tort_microvolts(name), 1000) for name in ("lfpHG", "lfpHFO")}
    sites["rat5"] = np.load(data_path("genzel/rat5.npy")).ravel(), 2500
    sites |= {f"ani_{number}.Hpc": (x, 1250) for number, x in enumerate(hippocampi().T, 1)}
    print("\n| Is it a rhythm? | theta_gamma | theta_hfo |\n|---|---|---|")
    for name, (x, rate_hz) in sites.items():
        started, *events = run_engine(x, rate_hz)
        summary = Summary(started.layout)
        for event in events:
            summary.add(event)
        print(f"| {name} | {' | '.join(str(row['is_rhythm']) for row in summary.whole_run())} |")


def grids():
    """A simulated fast sine with no noise, equally modulated at each frequency."""
    times_s = np.arange(12_000) / 1000
    phase = 2 * np.pi * 8 * times_s + np.sin(times_s)
    envelope = 1 + 0.5 * np.cos(phase)
    true_mi = mi_and_phase(np.angle(np.exp(1j * phase)), envelope)[0]
    print("\n| Share of the true MI | 40 Hz | 80 Hz | 140 Hz |\n|---|---|---|---|")
    for name in "theta", "constant":
        grid, shares = GRIDS[name], []
        for fast_hz in 40, 80, 140:
            x = 10 * np.cos(phase) + envelope * np.cos(2 * np.pi * fast_hz * times_s)
            mi = comodulogram(x, 1000, grid, piece_s=6)[0].histogram.mi
            shares.append(f"{mi[grid.phase_hz.index(8), grid.amplitude_hz.index(fast_hz)] / true_mi:.0%}")
        print(f"| `{name}` | {' | '.join(shares)} |")


def time_shifts():
    ratios = []
    for x in recordings():
        for band in AMPLITUDE_HZ.values():
            phase, amplitude = phase_and_amplitude(x, 1000, band)
            shifts = np.random.default_rng(0).integers(2000, len(x) - 2000, 200)
            surrogates = [mi_and_phase(phase[::2], np.roll(amplitude, shift)[::2])[0] for shift in shifts]
            seconds = coupling_by_second(x, 1000, amplitude_hz=band)
            ours = time_shift_of(seconds, pooled_coupling(seconds)).threshold
            ratios.append(ours / (np.mean(surrogates) + 2.326 * np.std(surrogates)))
    print(f"\nThe time-shift threshold over that of 200 shifts: {min(ratios):.2f} to {max(ratios):.2f}.")


SECTIONS = (against_offline, against_clean, against_chance, comodulograms, rhythms, grids, time_shifts)

if __name__ == "__main__":
    for section in SECTIONS:
        if section.__name__ in sys.argv[1:] or not sys.argv[1:]:
            section()
