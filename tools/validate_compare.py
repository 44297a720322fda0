"""Whether `rtcfc compare` finds effects that were planted in real recordings, and nothing in shuffled ones.

Run `python -m tools.validate_compare [NAME...]`. `--keep FOLDER` keeps the pages and their figures.
The picture in docs/tutorial.md is `windows/out/figures/mi.png`.
"""

import argparse
import tempfile
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtcfc import Config
from rtcfc.events import STATES
from rtcfc.report.measures.from_logs import measure_sleep
from rtcfc.report.measures.periods import Labelling
from rtcfc.report.measures.table import kind_name
from rtcfc.report.study import statistics
from rtcfc.report.study.contrasts import effects
from rtcfc.report.study.findings import remarks
from rtcfc.report.study.pooling import Study
from rtcfc.report.study.writer import compare_study
from rtcfc.run_folder.analysis import Analysis, Destination, analyse
from rtcfc_streams import ArrayRecording, StreamInfo
from tools.kit.studies import (
    ANIMALS,
    above,
    hippocampus,
    phase_shifted,
    weakened,
    with_background,
    write_study,
)
from tools.kit.support import data_path

HALF_S = 85
N_PIECES = 6
N_SHUFFLES = 300
HFO_FROM_HZ = 110
WINDOWED = "path,animal,condition,rate_hz,from,to"


def halves(names=ANIMALS[:6], half_s=HALF_S):
    """Six animals: a name, two stretches of its recording, and the rate."""
    for name in names:
        x, rate_hz = hippocampus(name)
        yield name, *np.split(x[: 2 * half_s * rate_hz] - x.mean(), 2), rate_hz


def compared(folder, rows, config=None, **options):
    folder.mkdir(parents=True, exist_ok=True)
    table = folder / "study.csv"
    if not table.exists():
        write_study(folder, rows, **options)
    return compare_study(table, folder / "out", config or Config())


def show(outcome, *kinds, state="all"):
    for each in outcome.effects.values():
        cell = each.level.cell
        if kind_name(cell.measure) in kinds and cell.state == state:
            size = "{:.2f} ({:.2f} to {:.2f})".format(*each.estimates)
            test = f"p = {each.result.p_value:.3f}, n = {len(each.animals)}"
            print(
                f"  {cell.measure} {cell.site}", "{} against {}:".format(*each.names()), size, test, end=" "
            )
            print(*remarks(each, outcome.effects), sep="; ")


def windows(folder):
    """One run for each animal. One window has half the MI, and another 70% more fast power."""
    rows = []
    for name, first, second, rate_hz in halves():
        x = np.r_[first, weakened(second, rate_hz, 0.5), with_background(second, rate_hz, 0.7)]
        for place, condition in enumerate(["control", "halved", "noisier"]):
            rows.append((x, name, condition, rate_hz, place * HALF_S, (place + 1) * HALF_S))
    show(compared(folder, rows, header=WINDOWED), "mi", "locked_power", "fast_power")


def states(folder):
    """Scheffzük 2011, 2B and 3C-E. "REM" has twice the theta power, and four times the theta-HFO MI."""
    rows = []
    for name, first, second, rate_hz in halves():
        fast = above(first, rate_hz)
        waking = (first - fast) / np.sqrt(2) + weakened(fast, rate_hz, 0.25, HFO_FROM_HZ)
        rows.append((np.r_[waking, second], name, "baseline", rate_hz))
    for planned, _ in compared(folder, rows).study.runs:
        scoring = f"0,{HALF_S},active_wake,labels\n{HALF_S},{2 * HALF_S},rem,labels\n"
        (planned.task.run / "hypnogram.csv").write_text(f"start_s,end_s,state,origin\n{scoring}")
    show(compared(folder, rows), "mi", "power", state="rem")


def frequencies(folder):
    """López-Azcárate 2013, 2B-C and 5. Theta is slowed to delta. "Drug" is 20% faster and 90° later."""
    rows = []
    for name, first, second, rate_hz in halves([name for name in ANIMALS if name != "rat5"], 30):
        rows.append((first, name, "saline", rate_hz / 3))
        rows.append((phase_shifted(second, rate_hz, 90), name, "drug", 1.2 * rate_hz / 3))
    pairs = {name: {"enabled": False} for name in Config().pairs}
    pairs["delta_gamma"] = {"phase_hz": (1.5, 4.5), "amplitude_hz": (20, 40)}
    outcome = compared(folder, rows, Config(pairs=pairs))
    show(outcome, "peak_hz", "modulating_hz", "modulated_hz", "preferred_phase")


def sites(folder):
    """Scheffer-Teixeira 2012, 5B. The second site has a tenth of the theta-HFO MI."""
    rows = [
        (np.column_stack([first, weakened(second, rate_hz, 0.1, HFO_FROM_HZ)]), name, "exploring", rate_hz)
        for name, first, second, rate_hz in halves()
    ]
    show(compared(folder, rows), "hfo_share", "mi")


def relabelled(run, table, **changes):
    planned, measures = run
    return replace(planned, entry=replace(planned.entry, **changes)), replace(measures, table=table)


def tally(counts, study):
    for each in effects(study).values():
        # Two pairs do differ.
        if each.result.smallest_p <= statistics.ALPHA and each.varied != ["measure"]:
            counts[" and ".join(each.varied) or "group", kind_name(each.level.cell.measure)].append(
                each.result.p_value
            )


def print_shares(counts):
    for (varied, kind), p_values in sorted(counts.items()):
        print(f"  {varied}, {kind}: {np.mean(np.array(p_values) <= statistics.ALPHA):.1%} of {len(p_values)}")


def shuffled(folder):
    """The share of tests at p <= 0.05, where pieces of recordings get a condition, state or group by lot."""
    rows = []
    for name in ANIMALS:
        x, rate_hz = hippocampus(name)
        x, piece_s = np.column_stack([x, x + np.roll(x, 7 * rate_hz)]), min(30, len(x) // rate_hz // 2)
        starts_s = range(0, min(N_PIECES * piece_s, len(x) // rate_hz - piece_s + 1), piece_s)
        rows += [(x, name, "a", rate_hz, start_s, start_s + piece_s) for start_s in starts_s]
    runs = compared(folder, rows, header=WINDOWED).study.runs
    tables = [
        [each for each in measures.table if each.period == each.state == "all" and each.channels != ("ch1",)]
        for _, measures in runs
    ]
    tables = [[each for each in table if np.isscalar(each.value)] for table in tables]
    animals = np.array([planned.entry.animal for planned, _ in runs])
    rng, counts = np.random.default_rng(0), defaultdict(list)
    for _ in range(N_SHUFFLES):
        # A third of each animal's pieces are treated, so the two sides have unequal time.
        treated = {at for name in ANIMALS for at in rng.permutation(np.flatnonzero(animals == name))[::3]}
        by_condition, by_state = [], []
        for at, (run, table) in enumerate(zip(runs, tables, strict=True)):
            by_condition.append(relabelled(run, table, condition="b" if at in treated else "a"))
            state = "rem" if at in treated else "active_wake"
            by_state.append(relabelled(run, [replace(each, state=state) for each in table]))
        by_group = [
            relabelled(runs[at], tables[at], animal=str(at), group="gh"[place % 2])
            for place, at in enumerate(rng.permutation(len(runs))[:12])
        ]
        for study in Study(by_condition, "ab", [""]), Study(by_state, "a", [""]), Study(by_group, "a", "gh"):
            tally(counts, study)
    print_shares(counts)
    print("  Real hypnograms of eight mice, with 2 h of each against 4 h, both from random times:")
    print_shares(shuffled_sleep(runs[0], rng))


def shuffled_sleep(run, rng):
    by_code = np.array([STATES.index(name) for name in ("unknown", "active_wake", "nrem", "rem", "unknown")])
    with np.load(data_path("mssv/hypnograms.npz")) as file:
        days = [by_code[file[name]].repeat(4) for name in file.files if len(file[name]) > 20_000]
    counts = defaultdict(list)
    for _ in range(N_SHUFFLES):
        runs = []
        for animal in rng.permutation(len(days))[:8]:
            for condition, length_s in ("a", 7200), ("b", 14_400):
                labels = np.roll(days[animal], rng.integers(86_400))[:length_s]
                table = measure_sleep(Labelling(["all"], np.zeros(length_s, int)), Labelling(STATES, labels))
                runs.append(relabelled(run, list(table), animal=str(animal), condition=condition))
        tally(counts, Study(runs, "ab", [""]))
    return counts


def uncoupled(folder):
    """Real spectra with no coupling and no coherence, where one side has a quarter of the other's time."""
    rows = []
    for name, first, second, rate_hz in halves():
        for number, x in enumerate([np.r_[first, second], np.r_[second, first][::-1]]):
            x = weakened(x, rate_hz, 0)[: 125 * rate_hz]
            x = np.column_stack([x, np.roll(x, 41 * rate_hz)])
            rows += [
                (x, f"{name}-{number}", *each)
                for each in [("long", rate_hz, 0, 100), ("short", rate_hz, 100, 125)]
            ]
    outcome = compared(folder, rows, header=WINDOWED)
    show(outcome, "mi", "locked_power", "coherence")
    for kind in "mi", "preferred_phase", "modulating_hz":
        cells = [cell for cell in outcome.study.cells(kind) if cell.state == "all"]
        print(f"  Values of {kind}: {sum(len(outcome.study.table[cell]) for cell in cells)}")


def rehearsed(folder):
    """Twelve real stretches with blocks of trough triggers that are never sent, so every true ratio is 1."""
    folder.mkdir(parents=True, exist_ok=True)
    lines = ["path,animal,condition"]
    for name, *stretches, rate_hz in halves():
        for x in stretches:
            run = f"{name}-{len(lines)}"
            recording = ArrayRecording(np.float32(x)[:, None], StreamInfo.unnamed(rate_hz, 1))
            config = Config(
                rules=[{"phase_deg": "trough", "sham_per": "block"}], triggers={"seed": len(lines)}
            )
            analyse(recording, [Analysis(config, recording.info)], Destination(folder / run, {}))
            lines.append(f"{run},{run},a")
    (folder / "study.csv").write_text("\n".join(lines))
    show(compared(folder, []), "stimulation", state="trough")


def angles(folder):
    """The share of tests at p <= 0.05 for simulated phases of eight animals that scatter with no shift."""
    rng = np.random.default_rng(0)
    for sd_deg in 15, 45, 90:
        draws = rng.normal(180, sd_deg, (4000, 2, 8))
        paired = np.mean([statistics.paired_angles(a - b).p_value <= statistics.ALPHA for a, b in draws])
        between = np.mean([statistics.between_angles(a, b).p_value <= statistics.ALPHA for a, b in draws])
        print(f"  SD {sd_deg}°: paired {paired:.1%}, between groups {between:.1%}")


def main():
    checks = {
        each.__name__: each
        for each in (windows, states, frequencies, sites, shuffled, uncoupled, rehearsed, angles)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=", ".join(checks))
    parser.add_argument("--keep", type=Path)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for name in arguments.names or checks:
            print(checks[name].__doc__)
            checks[name]((arguments.keep or Path(scratch)) / name)


if __name__ == "__main__":
    main()
