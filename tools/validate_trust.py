"""Plants each kind of fault in each real recording: `python -m tools.validate_trust [SECTION ...]`.

Sections: planted, clean. They print the tables of docs/validation.md, and take ten minutes together.
"""

import sys
from collections import defaultdict

import numpy as np

from rtcfc.events import Alert, Coupling, Signal, Trigger
from tools.kit import planting
from tools.kit.clean_recordings import SOURCES, clean
from tools.kit.harness import run_engine

ONSET_S, FAULT_S, AFTER_S = 20, 32, 3
PER_ENGINE = 32
TRIGGERS_PER_S = 2
MORE_OF_THE_SAME = {"tort_mains1", "tort_mains2", *(f"faster{n}" for n in range(12, 17))}
"""Further channels of files that are planted in already."""
KINDS = {"bad_channel", "emg_lost", "sharp_edges"}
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
    names = [name for name in SOURCES if clean(name).duration_s >= ONSET_S + FAULT_S + AFTER_S]
    names = [name for name in names if name not in MORE_OF_THE_SAME]
    with_emg = [name for name in names if clean(name).emg is not None]
    in_emg = {name: (fault, sizes[:1]) for name, (fault, sizes) in OPEN_INPUTS.items()}
    results = defaultdict(list)
    for label, plant, recordings, faults, onset_s in [
        ("", plant_in_brain, names, OPEN_INPUTS | INTRUDERS, ONSET_S),
        ("From the start: ", plant_in_brain, names, in_emg, 0),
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


def clean_recordings():
    hours, alerts, kept = 0.0, [], {}
    for name in SOURCES:
        recording = clean(name)
        signals = [recording.brain] + [recording.emg] * (recording.emg is not None)
        # Slow rates carry no default pair.
        pairs = {"pairs": {"theta_low_gamma": {"amplitude_hz": [25, 45]}}} if recording.rate_hz < 240 else {}
        events = run_engine(
            np.column_stack(signals), recording.rate_hz, names=("brain", "EMG")[: len(signals)], **pairs
        )
        hours += len(signals) * recording.duration_s / 3600
        alerts += [(name, e.time_s, e.message) for e in events if isinstance(e, Alert) and e.kind in KINDS]
        windows = [e for e in events if isinstance(e, Coupling) and e.is_logged and e.time_s > 11]
        kept[name] = np.mean([np.isfinite(window.mi[0]) for window in windows])
    worst = min(kept, key=kept.get)
    print(
        f"{len(alerts)} false alarms in {hours:.1f} clean channel hours: {len(alerts) / hours:.2f} an hour."
    )
    print(f"The fewest windows with an MI: {kept[worst]:.1%}, in {worst}.", *alerts, sep="\n")


if __name__ == "__main__":
    sections = {"planted": planted, "clean": clean_recordings}
    for section in sys.argv[1:] or sections:
        sections[section]()
