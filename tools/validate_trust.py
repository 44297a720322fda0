"""Measures what the verdicts on a channel are worth: `python -m tools.validate_trust [SECTION ...]`.

real      Every real recording as it is: the alerts and the windows kept, for healthy and for faulty channels.
margins   Each threshold beside what healthy channels measure. Then the healthy channels of each source again,
          with the fitted thresholds moved to where they would be without that source.
planted   Simulated faults in real recordings.
noise     Simulated noise with a brain's slope, from the start and after real signal.

Together they take about ten minutes.
"""

import sys
from collections import defaultdict
from contextlib import ExitStack
from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np

from rtcfc.engine.trust import thresholds
from rtcfc.engine.trust.judge import Judge
from rtcfc.engine.trust.thresholds import Threshold
from rtcfc.events import Alert, Coupling, Signal, Trigger
from tools.kit import planting
from tools.kit.clean_recordings import FIELD, SOURCES, clean, real
from tools.kit.harness import faults_of, logged, run_engine

ONSET_S, FAULT_S, AFTER_S = 20, 32, 3
SETTLING_S = 5
"""Until then a channel has no usual levels, and what is measured against them is not used."""
PER_ENGINE = 32
TRIGGERS_PER_S = 2
PLANTED_IN = ("tort_hfo", "dupret_hpc2", "bycycle_ca1", "genzel3", "shen", "misleep", "chen1", "faster9")
"""A channel from each of eight sources."""
NOISE_IN, NOISE_S = ("tort_hfo", "dupret_hpc2", "shen", "misleep"), 180
KINDS = {"bad_channel", "emg_lost", "sharp_edges", "channel_changed", "spoilt_band"}
OPEN_INPUTS = {
    "Dead": (planting.dead, [0]),
    "White noise": (planting.white_noise, [0.2, 3]),
    "1/f noise": (planting.pink_noise, [0.2, 1]),
    "Band-passed noise": (planting.filtered_noise, [0.2]),
    "Only hum": (planting.only_hum, [0.3, 5]),
    "Repeating buffer, in s": (planting.repeating, [0.128, 1]),
}
INTRUDERS = {
    "Chewing": (planting.chewing, [0.5, 1, 2, 5]),
    "Tense muscle": (planting.tense_muscle, [0.5, 2]),
    "Heartbeat": (planting.heartbeat, [1.5, 3, 10]),
    "Pulse train": (planting.pulse_train, [1, 3, 10]),
    "Pulses at no fixed rate": (planting.random_pulses, [3]),
    "Saturation at": (planting.saturation, [1]),
    "Saturation, then filters, at": (planting.filtered_saturation, [1.5, 1, 0.5]),
    "Spike-wave discharge": (planting.spike_wave, [3, 5, 10]),
    "Sharp troughs, in theta amplitudes": (planting.sharp_troughs, [1, 2]),
}


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def cases_of(faults):
    return [(f"{name} {each:g}", fault, each) for name, (fault, sizes) in faults.items() for each in sizes]


def alerts_about(events, channel):
    return [
        e for e in events if isinstance(e, Alert) and e.kind in KINDS and channel in e.details["channels"]
    ]


def outcome(events, channel, column, onset_s, rule=None):
    """The delays to the alert and to the first mask, and the triggers of a rule that is always true."""
    alerts_s = [alert.time_s - onset_s for alert in alerts_about(events, channel) if alert.time_s >= onset_s]
    masks_s = [e.time_s - onset_s for e in events if isinstance(e, Signal) and e.faults[column]]
    fired_s = [e.decided_s - onset_s for e in events if isinstance(e, Trigger) and e.rule == rule]
    return (
        min(alerts_s, default=np.inf),
        min((each for each in masks_s if each > 0), default=np.inf),
        sum(0 < each < FAULT_S for each in fired_s) if rule else np.nan,
    )


def plant_in_brain(name, cases, onset_s):
    piece = clean(name).part(0, onset_s + FAULT_S + AFTER_S)
    for first in range(0, len(cases), PER_ENGINE):
        some = cases[first : first + PER_ENGINE]
        spoilt = [
            planting.plant(fault, piece.brain, piece.rate_hz, size, onset_s, seed=[first + n, *name.encode()])
            for n, (_, fault, size) in enumerate(some)
        ]
        rules = [
            {"name": f"ch{n}", "channel": f"ch{n}", "every_s": 1 / TRIGGERS_PER_S} for n in range(len(some))
        ]
        events = run_engine(np.column_stack(spoilt), piece.rate_hz, rules=rules)
        for n, (case, _, _) in enumerate(some):
            yield case, outcome(events, f"ch{n}", n, onset_s, f"ch{n}")


def plant_in_emg(name, cases, onset_s):
    piece = clean(name).part(0, onset_s + FAULT_S)
    for n, (case, fault, size) in enumerate(cases):
        emg = planting.plant(fault, piece.emg, piece.rate_hz, size, onset_s, seed=[n, *name.encode()])
        events = run_engine(np.c_[piece.brain, emg], piece.rate_hz, names=("EEG", "EMG"))
        yield case, outcome(events, "EMG", 1, onset_s)


def planted():
    with_emg = [name for name in PLANTED_IN if clean(name).emg is not None]
    in_emg = {name: (fault, sizes[:1]) for name, (fault, sizes) in OPEN_INPUTS.items()}
    results = defaultdict(list)
    for label, plant, recordings, faults, onset_s in [
        ("", plant_in_brain, PLANTED_IN, OPEN_INPUTS | INTRUDERS, ONSET_S),
        ("From the start: ", plant_in_brain, PLANTED_IN, in_emg, 0),
        ("EMG: ", plant_in_emg, with_emg, in_emg, 3 * ONSET_S),
        ("EMG, from the start: ", plant_in_emg, with_emg, in_emg, 0),
    ]:
        for name in recordings:
            for case, result in plant(name, cases_of(faults), onset_s):
                results[label + case].append((clean(name).rate_hz >= 500, *result))
    print_row(
        "Fault and size", "Caught, 500 Hz up", "Caught, slower", "Masked after", "Alert after", "Triggers"
    )
    print("|---" * 6 + "|")
    for case, rows in results.items():
        is_fast, alerts_s, masks_s, triggers = np.array(rows).T
        is_caught = alerts_s <= 30
        shares = [f"{is_caught[is_fast == way].sum()}/{(is_fast == way).sum()}" for way in (1, 0)]
        medians = [
            np.median(each[is_caught]) if is_caught.any() else np.nan
            for each in (masks_s, alerts_s, triggers)
        ]
        cells = [
            form.format(each) if np.isfinite(each) else ""
            for form, each in zip(["{:.1f} s", "{:.0f} s", "{:.0f}"], medians, strict=True)
        ]
        print_row(case, *shares, *cells)


def noise():
    """The noise is as large as the real signal, so that neither fading nor a transient gives it away."""
    rules = [
        {"name": f"ch{n}", "channel": f"ch{n}", "every_s": 1 / TRIGGERS_PER_S} for n in range(PER_ENGINE)
    ]
    print_row("Noise", "Inputs", "With a trigger", "Last one: median, latest", "Masked at the end", "Last MI")
    print("|---" * 6 + "|")
    for label, onset_s in ("From the start", 0), ("After real signal", ONSET_S):
        last_triggers_s, last_values_s, is_masked = [], [], []
        for name in NOISE_IN:
            piece = clean(name).part(0, onset_s + NOISE_S)
            inputs = [
                planting.plant(
                    planting.rig_noise, piece.brain, piece.rate_hz, 1, onset_s, seed=[n, *name.encode()]
                )
                for n in range(PER_ENGINE)
            ]
            events = run_engine(np.column_stack(inputs), piece.rate_hz, rules=rules)
            for n, rule in enumerate(rules):
                fired_s = [e.decided_s for e in events if isinstance(e, Trigger) and e.rule == rule["name"]]
                valued_s = [e.time_s for e in logged(events, "theta_gamma") if np.isfinite(e.mi[n])]
                last_triggers_s.append(max(fired_s, default=0) - onset_s)
                last_values_s.append(max(valued_s, default=0) - onset_s)
            is_masked += list(faults_of(events)[-1] != 0)
        fired_s = [each for each in last_triggers_s if each > 0]
        last_trigger, last_value = (
            f"{np.median(times_s):.0f} s, {max(times_s):.0f} s" if times_s else ""
            for times_s in (fired_s, last_values_s)
        )
        print_row(label, len(is_masked), len(fired_s), last_trigger, sum(is_masked), last_value)


class Channel(NamedTuple):
    recording: str
    name: str
    is_faulty: bool
    hours: float
    kept: list[bool]
    """Whether each window has an MI."""
    alerts: list[Alert]


def run_real(name):
    recording = real(name)
    # Slow rates carry no default pair.
    pairs = {"pairs": {"theta_low_gamma": {"amplitude_hz": [25, 45]}}} if recording.rate_hz < 240 else {}
    events = run_engine(recording.samples, recording.rate_hz, names=recording.names, **pairs)
    windows = [e for e in events if isinstance(e, Coupling) and e.is_logged and e.time_s > 11]
    hours = len(recording.samples) / recording.rate_hz / 3600
    return [
        Channel(
            name,
            channel,
            channel in recording.faulty,
            hours,
            [
                np.isfinite(each.mi[each.channels.index(channel)])
                for each in windows
                if channel in each.channels
            ],
            alerts_about(events, channel),
        )
        for channel in recording.names
    ]


def print_healthy(label, channels):
    healthy = [each for each in channels if not each.is_faulty]
    severities = [alert.severity for each in healthy for alert in each.alerts]
    hours, kept = sum(each.hours for each in healthy), np.mean([k for each in healthy for k in each.kept])
    print(
        f"{label}: {len(healthy)} healthy channels, {hours:.1f} channel hours, {severities.count('alarm')} "
        f"alarms, {severities.count('warning')} warnings, {kept:.1%} of windows kept."
    )


def real_recordings():
    channels, _ = first_pass()
    print_healthy("All", channels)
    print_row("Recording", "Channel", "Faulty", "Windows kept", "Alerts")
    print("|---" * 5 + "|")
    for each in channels:
        kept = np.mean(each.kept or 1)
        if each.is_faulty or each.alerts or kept < 0.98:
            told = [f"{e.severity} {e.details.get('cause', e.kind)} at {e.time_s:.0f} s" for e in each.alerts]
            print_row(
                each.recording, each.name, "yes" if each.is_faulty else "", f"{kept:.0%}", ", ".join(told)
            )


@cache
def first_pass():
    """Every real channel; and by threshold and source, what healthy recordings had compared with it."""
    name_of = {id(each): name for name, each in vars(thresholds).items() if isinstance(each, Threshold)}
    values = defaultdict(lambda: defaultdict(list))

    time_s, end_second = [0.0], Judge.end_second

    def timed(judge, centred, *others):
        time_s[0] += 1
        return end_second(judge, centred, *others)

    def recorded(compare, recording):
        def wrapper(threshold, measured):
            own = np.asarray(measured if time_s[0] > SETTLING_S and not recording.faulty else [], float)
            if recording.names[-1] == "EMG" and own.ndim and own.shape[-1] == len(recording.names):
                own = own[..., :-1]  # These signs are not applied to an EMG.
            values[name_of[id(threshold)]][recording.source].append(own.ravel())
            return compare(threshold, measured)

        return wrapper

    channels = []
    for name in *FIELD, *SOURCES:
        time_s[0] = 0
        with ExitStack() as patches:
            patches.enter_context(mock.patch.object(Judge, "end_second", timed))
            for method in "exceeded_by", "undercut_by":
                wrapper = recorded(getattr(Threshold, method), real(name))
                patches.enter_context(mock.patch.object(Threshold, method, wrapper))
            channels += run_real(name)
    return channels, values


def margins():
    channels, values = first_pass()
    refitted = defaultdict(dict)
    print_row("Threshold", "Value", "Unit", "Median", "Nearest 1% of any source", "Margin", "Share beyond")
    print("|---" * 7 + "|")
    for name, threshold in vars(thresholds).items():
        if not isinstance(threshold, Threshold):
            continue
        by_source = {source: np.concatenate(each) for source, each in values[name].items()}
        by_source = {
            source: each[np.isfinite(each)] for source, each in by_source.items() if np.isfinite(each).any()
        }
        if not by_source:
            print_row(
                name, threshold.value, threshold.unit, "No healthy signal got as far as this sign", "", "", ""
            )
            continue
        pooled = np.concatenate(list(by_source.values()))
        side = 1 if threshold.value > np.median(pooled) else -1
        edges = {source: side * np.percentile(side * each, 99) for source, each in by_source.items()}
        nearest, *others = sorted(edges, key=lambda source: -side * edges[source])
        margin, beyond = (
            side * (threshold.value - edges[nearest]),
            np.mean(side * pooled > side * threshold.value),
        )
        cells = (
            f"{np.median(pooled):.2f}",
            f"{edges[nearest]:.2f} ({nearest})",
            f"{margin:.2f}",
            f"{beyond:.2%}",
        )
        print_row(name, threshold.value, threshold.unit, *cells)
        if threshold.origin.startswith("Fitted") and others:
            # Without the nearest source, the same margin would have been kept from the next.
            refitted[nearest][name] = threshold._replace(
                value=threshold.value + edges[others[0]] - edges[nearest]
            )
    again = [name for name in (*FIELD, *SOURCES) if real(name).source in refitted]
    channels = [each for each in channels if each.recording not in again]
    for name in again:
        with mock.patch.multiple(thresholds, **refitted[real(name).source]):
            channels += run_real(name)
    print_healthy("With each source left out of the fit", channels)


if __name__ == "__main__":
    sections = {"real": real_recordings, "margins": margins, "planted": planted, "noise": noise}
    for section in sys.argv[1:] or sections:
        sections[section]()
