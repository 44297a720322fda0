"""Checks every row of a study against its file, and says what work each needs. No signal is read."""

import hashlib
import json
import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from itertools import combinations, product
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rtcfc.config import Config
from rtcfc.config.animals import folder_name
from rtcfc.config.file import override
from rtcfc.engine.planning import plan
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.palette import band_name
from rtcfc.report.clock import HOUR_S, Clock, clock_at
from rtcfc.report.logs import read_logs
from rtcfc.report.measures.periods import StandIns
from rtcfc.report.measures.times import Timing
from rtcfc.report.study.measuring import Task
from rtcfc.report.study.table import Entry, Problem, Spellings
from rtcfc.run_folder import open_run
from rtcfc.run_folder.models import load_model
from rtcfc_streams import InputError, StreamInfo, open_recording
from rtcfc_streams.selection import find_channel, find_channels
from rtcfc_streams.text import listed

CHOSEN = "chosen"
"""The name of the site where the table picks differently named channels, and gives no `site`."""
_DELTA_TOP_HZ = 5
_BINS_MIN = {1: 0, 10: HOUR_S // 2, 60: 2 * HOUR_S}
"""The lengths of the time course's bins, and how long the longest run must be for each."""


@dataclass(frozen=True)
class Options:
    """What the command line adds to the table."""

    stand_ins: StandIns = field(default_factory=StandIns)
    lights_on: str | None = None
    align: str | None = None
    """The time that is zero in the time course. By default it is each run's start."""
    bin_min: int | None = None


@dataclass(frozen=True)
class Planned:
    entry: Entry
    task: Task
    layout: Layout
    sites: dict[str, str]
    """What each of the task's channels is called in the study."""
    overhang_s: int
    """How much of the row's window lies outside the run."""


class _Source(NamedTuple):
    run: Path
    config: Config | None
    """The settings to make the run with, if the row names a recording."""
    layout: Layout
    timing: Timing


class _Unreadable(Exception):
    """The fault lies in the file, and not in the table."""


def plan_study(
    entries: Sequence[Entry], config: Config, out: Path, options: Options
) -> tuple[list[Planned], list[Problem], list[tuple[Entry, str]]]:
    """The work, the rows that need correcting, and the files that cannot be read."""
    planned: list[Planned] = []
    problems: list[Problem] = []
    unreadable: list[tuple[Entry, str]] = []
    spell = Spellings()
    is_one_name = len({entry.channel.casefold() for entry in entries}) == 1
    for entry in entries:
        try:
            run, own, layout, timing = _locate(entry, config, out, options)
            channels = _channels(entry, config, layout, options.stand_ins.speed_channel)
            window, overhang_s = timing.window(*entry.window)
            zero_s = timing.zero_s(options.align) if options.align else 0
        except _Unreadable as error:
            unreadable.append((entry, str(error)))
        except InputError as error:
            problems.append((entry.line, f"{entry.written_path}: {error}"))
        else:
            site = entry.site or ("" if is_one_name and not entry.channel.isdecimal() else CHOSEN)
            first = planned[0].layout if planned else layout
            grid = "delta" if first.pairs[0].phase_hz[1] <= _DELTA_TOP_HZ else "theta"
            recording = entry.path if own else None
            task = Task(
                run, recording, own, out / "runs", channels, window, options.stand_ins, zero_s, HOUR_S, grid
            )
            sites = {name: site or spell(name) for name in channels}
            planned.append(Planned(entry, task, layout, sites, overhang_s))
    longest_s = max((each.task.window[-1][1] for each in planned), default=0)
    bin_min = options.bin_min or max(each for each, from_s in _BINS_MIN.items() if longest_s >= from_s)
    planned = [replace(each, task=replace(each.task, bin_s=60 * bin_min)) for each in planned]
    return planned, problems + _repeats(planned) + _other_bands(planned) + _unmatched(planned), unreadable


def _locate(entry: Entry, config: Config, out: Path, options: Options) -> _Source:
    folders = entry.path, entry.path / folder_name(entry.animal)
    rate_hz = entry.rate_hz or config.rate_hz
    try:
        if folder := next((each for each in folders if (each / "run.json").is_file()), None):
            run = open_run(folder)
            logs = read_logs(run)
            if run.layout is None or not logs.duration_s:
                raise InputError("No signal ever arrived in this run.")
        else:
            recording = open_recording(entry.path, rate_hz, config.stream)
    except (InputError, OSError) as error:
        raise _Unreadable(str(error)) from None
    if folder and run.layout:
        timing = Timing(logs.duration_s, logs.markers, _clock(entry, run.began_at, options))
        return _Source(folder, None, run.layout, timing)

    animals = {name.casefold(): each for name, each in config.by_animal().items()}
    if (own := animals.get("") or animals.get(entry.animal.casefold())) is None:
        raise InputError(f"The configuration's [[animals]] do not include {entry.animal}.")
    own = _for_analysis(own, entry, recording.info, rate_hz, options.stand_ins.speed_channel)
    files = sorted(entry.path.rglob("*")) if entry.path.is_dir() else [entry.path]
    stamps = [(file.name, file.stat().st_size, file.stat().st_mtime_ns) for file in files if file.is_file()]
    model = own.states.model and load_model(own.states.model).model_dump_json()
    facts = entry.written_path, stamps, recording.n_samples, own.model_dump_json(exclude_defaults=True), model
    stem = re.sub(r"[^\w-]+", "_", entry.path.stem)[:40]
    name = f"{stem}-{hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:10]}"
    markers: dict[str, list[float]] = defaultdict(list)
    for marker in recording.markers:
        markers[marker.text.strip()].append(marker.time_s)
    clock = _clock(entry, recording.began_at, options)
    timing = Timing(
        math.ceil(recording.duration_s), {text: np.array(each) for text, each in markers.items()}, clock
    )
    return _Source(out / "runs" / name, own, plan(recording.info, own)[0], timing)


def _clock(entry: Entry, began_at: datetime | None, options: Options) -> Clock | None:
    if not (began_at or entry.start):
        return None
    return clock_at(began_at, entry.start or None, entry.lights_on or options.lights_on, None)


def _for_analysis(
    config: Config, entry: Entry, info: StreamInfo, rate_hz: float | None, speed_channel: str | None
) -> Config:
    settings: dict[str, object] = {"emg": entry.emg or None, "rate_hz": rate_hz, "rules": []}
    if entry.channel:
        # Where there are several, each may be another animal's.
        muscles = [name for name in config.channels or info.channel_names if "emg" in name.lower()]
        settings["channels"] = [entry.channel, *(muscles if len(muscles) == 1 else [])]
    if speed_channel and speed_channel not in config.auxiliary:
        settings["auxiliary"] = [*config.auxiliary, speed_channel]
    return override(config, settings)


def _channels(entry: Entry, config: Config, layout: Layout, speed_channel: str | None) -> tuple[str, ...]:
    measured = tuple(
        dict.fromkeys(name for pair in layout.pairs for name in pair.channels if name != speed_channel)
    )
    if not measured:
        raise _Unreadable(f"At {layout.source.rate_hz:g} Hz, none of the pairs of bands can be measured.")
    names = layout.source.channel_names
    if entry.channel:
        chosen: Sequence[str] = [find_channel(entry.channel, names)]
    else:
        chosen = find_channels(config.channels, names) if config.channels else list(measured)
    if not (channels := tuple(name for name in chosen if name in measured)):
        raise InputError(f"No MI was measured on {chosen[0]}. It was on {listed(list(measured))}.")
    return channels


def _repeats(planned: Sequence[Planned]) -> list[Problem]:
    """The rows that have a time and a channel of an earlier row."""
    problems = {}
    for first, later in combinations(planned, 2):
        one, other = first.task, later.task
        if (one.recording or one.run) == (other.recording or other.run) and {*one.channels} & {
            *other.channels
        }:
            pairs = product(one.window, other.window)
            if any(max(a[0], b[0]) < min(a[1], b[1]) for a, b in pairs):
                problems[later.entry.line] = (
                    f"{later.entry.written_path} is in line {first.entry.line} too, and would count twice. "
                    "Windows of one run, from `from` to `to`, must not overlap"
                )
    return list(problems.items())


def _other_bands(planned: Sequence[Planned]) -> list[Problem]:
    def bands(pair: PairLayout) -> str:
        elsewhere = "" if pair.phase_channels == pair.channels else " from another channel"
        return f"{band_name(pair.phase_hz)} phase{elsewhere} and {band_name(pair.amplitude_hz)} amplitude"

    firsts: dict[str, tuple[str, int]] = {}
    problems = []
    for each in planned:
        for pair in each.layout.pairs:
            first, line = firsts.setdefault(pair.name, (bands(pair), each.entry.line))
            if first != bands(pair):
                message = (
                    f"in {each.entry.written_path}, {pair.name} has {bands(pair)}, but in line {line} it has "
                    f"{first}. Runs with different bands cannot be pooled: analyse them with one "
                    "configuration"
                )
                problems.append((each.entry.line, message))
    return problems


def _unmatched(planned: Sequence[Planned]) -> list[Problem]:
    """The rows that share nothing with another animal, or with another row if there is one animal."""
    by_animal = len({each.entry.animal for each in planned}) > 1
    owners: dict[tuple[str, str], set[object]] = defaultdict(set)
    measures = [
        [
            (each.sites[name], pair.name)
            for pair in each.layout.pairs
            for name in pair.channels
            if name in each.sites
        ]
        for each in planned
    ]
    for each, keys in zip(planned, measures, strict=True):
        for key in keys:
            owners[key].add(each.entry.animal if by_animal else each.entry.line)
    return [
        (
            each.entry.line,
            f"no other {'animal' if by_animal else 'row'} has a channel called {listed(list(each.sites))} "
            "with the same bands. Add a column `channel` that names the one to compare in each row",
        )
        for each, keys in zip(planned, measures, strict=True)
        if len(planned) > 1 and not each.entry.site and all(len(owners[key]) == 1 for key in keys)
    ]
