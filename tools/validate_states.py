"""Prints the figures on sleep in docs/validation.md: `python -m tools.validate_states [SECTION ...]`.

The sections are listed at the end of this file. Together they take ten minutes.
"""

import sys
import time
from collections import Counter
from unittest import mock

import numpy as np
from matplotlib.figure import Figure
from scipy import optimize, signal

from rtcfc import Config, Engine
from rtcfc.config.states import StateSettings
from rtcfc.engine.states import classifier, gaussians, learning
from rtcfc.engine.states.scorer import Scorer
from rtcfc.engine.states.signs import WEIGHTS, signs_of_sleep
from rtcfc.engine.states.tracker import StateTracker
from rtcfc.events import STATES, StateEstimate
from rtcfc.events.state_names import ACTIVE
from rtcfc.palette import STATE_COLOURS, STATE_NAMES
from rtcfc.scoring.calibration import calibrate
from rtcfc.scoring.evaluation import score
from rtcfc.scoring.hypnogram import Hypnogram
from rtcfc_streams import ArrayRecording, StreamInfo, open_recording
from rtcfc_streams.simulator import simulate_animal
from tools.kit.harness import notices
from tools.kit.sleep_scoring import (
    NREM_BEFORE_REM_S,
    Scored,
    accelerometer,
    awake,
    chen,
    measured,
    over_starts,
    shen,
    tucci,
    with_heartbeat,
)
from tools.kit.support import ROOT, data_path
from tools.resynthesis import EPOCH_S, RATE_HZ, read_epochs, resynthesise, resynthesise_by_filters

HOUR = 3600 // EPOCH_S
WAKING = ["tsukuba", "misleep", "ani_1.Hpc", "ani_2.Hpc", "ani_3.Hpc", "ani_1.NAc", "ani_2.NAc"]
AMBUSH = [("active_wake", 90), ("quiet_wake", 20)] + 4 * [
    ("nrem", 120),
    ("active_wake", 60),
    ("quiet_wake", 20),
    ("nrem", 120),
    ("rem", 60),
    ("quiet_wake", 15),
]
"""NREM leads straight into active waking as often as into REM, so that the order of states is no help."""


def print_header(*names):
    print("\n| " + " | ".join(names) + " |\n" + "|---" * len(names) + "|")


def print_row(*cells):
    print("| " + " | ".join(f"{x:.1%}" if isinstance(x, float) else str(x) for x in cells) + " |", flush=True)


def print_scores(name, scores=None):
    if scores is None:
        print_header(name, "Agreement", "κ", "REM sensitivity", "REM precision", "REM bouts found", "Delay")
        return
    shares = f"{scores.kappa:.3f}", f"{scores.rem_sensitivity:.2f}", f"{scores.rem_precision or 0:.2f}"
    delay = f"{scores.rem_median_delay_s:.0f} s" if scores.rem_median_delay_s else ""
    print_row(name, scores.agreement, *shares, f"{scores.rem_bouts_found} of {scores.rem_bouts}", delay)


def score_features(test, train=None, labelled=False):
    """Runs causally over `test`, with a model from `train` or with none."""
    model = None
    if train:
        hypnogram = train.hypnogram if labelled else None
        model = calibrate(train.end_s, train.features, hypnogram, NREM_BEFORE_REM_S, EPOCH_S).gaussians
    scored = Scored(test.features, test.states, EPOCH_S)
    return scored.scores(scored.live(model)[0])


def estimates_of(recording, **settings):
    engine = Engine(recording.info, Config(**settings))
    events = (event for chunk in recording.chunks() for event in engine.process(chunk))
    estimates = [event for event in events if isinstance(event, StateEstimate)]
    return estimates + [event for event in engine.finish() if isinstance(event, StateEstimate)]


def score_estimates(estimates, hypnogram):
    times_s, states = zip(*[(estimate.time_s, estimate.state) for estimate in estimates], strict=True)
    return score(np.array(times_s), np.array(states), hypnogram)


def true_hypnogram(animal):
    states, lengths_s = map(np.array, zip(*animal.schedule, strict=True))
    return Hypnogram(lengths_s.cumsum() - lengths_s, lengths_s.cumsum(), states)


def low_passed(samples):
    eeg = signal.sosfilt(signal.butter(8, 30, fs=RATE_HZ, output="sos"), samples[:, 0])
    return np.c_[eeg, samples[:, 1]]


def with_accelerometer(animal):
    """The simulated mouse, with a headstage's three axes in place of its EMG."""
    samples = np.c_[animal.read()[:, 0], accelerometer(animal)].astype(np.float32)
    return ArrayRecording(samples, StreamInfo("simulated", 1000, ("Parietal", "AUX1", "AUX2", "AUX3")))


def features():
    epochs = read_epochs()
    first, second = epochs[: len(epochs) // 2], epochs[len(epochs) // 2 :]
    print_scores("Fit")
    for name, train, test in (
        ("First half, run on the second", first, second),
        ("Second half, run on the first", second, first),
    ):
        for how, labelled in ("with labels", True), ("no labels", False):
            print_scores(f"{name}, {how}", score_features(test, train, labelled))
    print_scores("None: learning while it runs over the whole day", score_features(epochs))
    print_scores("With hindsight", tucci().scores(tucci().with_hindsight()))


def cold_start():
    both = [piece for name in ("acq1", "acq2") for piece in chen(name).starts(180)]
    print_header("No model", "Starts", "Agreement", "Sure and wrong", "At 0.9 or more", "Of those, right")
    for name, pieces in {
        "`chen`": both,
        "`chen`, no EMG": [piece.changed(emg_db=np.nan) for piece in both],
        "`shen`": shen().starts(180),
        "`tucci`": tucci().starts(1200),
    }.items():
        print_row(name, *over_starts(pieces).values())
    print_header("Whole recording", "Live", "Live, no EMG", "With hindsight")
    for name, whole in {"`chen/acq1`": chen("acq1"), "`chen/acq2`": chen("acq2"), "`shen`": shen()}.items():
        runs = whole.live()[0], whole.changed(emg_db=np.nan).live()[0], whole.with_hindsight()
        print_row(name, *(whole.scores(states).agreement for states in runs))


def waking():
    groups = {name: awake(name).starts(30, least_s=60) for name in WAKING}
    groups["tsukuba"] = awake("tsukuba").starts(10, least_s=30)
    half_hours = [piece for piece in tucci().starts(1800, 1800, 1800) if (piece.truth == "wake").all()]
    for name, change in ("", {}), (", weak EMG", {"emg_contrast": 0.5}), (", no EMG", {"emg_db": np.nan}):
        groups[f"tucci's waking half hours{name}"] = [piece.changed(**change) for piece in half_hours]
    print_header("Waking", "Starts", "NREM", "Worst start", "Seconds of REM", "Sleep with hindsight")
    for name, pieces in groups.items():
        runs = [piece.live()[0] for piece in pieces]
        nrem = [np.mean(states == "nrem") for states in runs]
        later = np.mean([np.isin(piece.with_hindsight(), ["nrem", "rem"]).mean() for piece in pieces])
        print_row(name, len(runs), np.mean(nrem), max(nrem), sum(sum(run == "rem") for run in runs), later)


def field():
    """Real running with weak theta, and the choice between a hippocampus and an accumbens."""
    with np.load(data_path("field/weak_theta.npz")) as file:
        [lfp] = (file[key] for key in file if key != "fs")
        run = measured(lfp, float(file["fs"]), "wake")
    scorer = Scorer(None, NREM_BEFORE_REM_S)
    is_active = np.array([scorer.step(row).state == ACTIVE for row in run.features[1:]])
    speeds = np.loadtxt(data_path("field/weak_theta.speed.csv"), delimiter=",", skiprows=1).T
    is_running = np.interp(1 + np.arange(len(is_active)), *speeds) > 10
    print(f"Running in weak_theta that is active waking: {is_active[is_running].mean():.0%}.")

    with np.load(data_path("field/hippocampus_and_accumbens.npz")) as file:
        mice = [[file["Hpc"], file["NAc"]]]
    for mouse in 1, 2:
        mice.append(
            [np.load(data_path(f"dupret/ani_{mouse}.{site}.lfp.npy")).ravel() for site in ("Hpc", "NAc")]
        )
    choices = Counter()
    for sites in mice:
        for start in range(0, 280 * 1250, 4 * 1250):
            engine = Engine(StreamInfo("mouse", 1250, ("Hpc", "NAc")))
            events = engine.process(np.column_stack([site[start : start + 20 * 1250] for site in sites]))
            choices[tuple(each.details["channel"] for each in notices(events, "state_channel"))] += 1
    print(f"The state channels of the first 20 s: {dict(choices)}.")


def remembered():
    print_header("Model of the other recording", "Agreement", "First minutes", "Warned")
    for first, second in ("acq1", "acq2"), ("acq2", "acq1"):
        model, run = chen(first).model(), chen(second)
        for name, eeg_db, emg_db in (
            ("", 0, 0),
            (", gain × 2", 6, 6),
            (", gain ÷ 2", -6, -6),
            (", EMG × 4", 0, 12),
        ):
            changed = run.changed(eeg_db, emg_db)
            states, _, warnings = changed.live(model)
            minutes = "" if name else over_starts(changed.starts(60, 60, 60), model)["agreement"]
            print_row(
                f"`{second}`{name}", changed.scores(states).agreement, minutes, "yes" if warnings else "no"
            )


def resynthesis():
    """Six hours each, of which the first is not counted."""
    day = read_epochs()
    first, later = day[: 6 * HOUR], day[12 * HOUR : 18 * HOUR]
    plain = resynthesise(first)
    beating = with_heartbeat(plain[:, 1], RATE_HZ, 10 * plain[(first.states == "nrem").repeat(800), 1].std())
    print_scores("Signal")
    for name, epochs, samples in (
        ("Hours 0-6", first, plain),
        ("EEG low-passed at 30 Hz, heartbeat in the EMG", first, low_passed(np.c_[plain[:, 0], beating])),
        ("Built with filters, weak EMG", first, resynthesise_by_filters(first, 0.5, 2)),
        ("No EMG", first, plain[:, 0]),
        ("Hours 12-18, other bands", later, resynthesise(later, "separate", seed=12)),
    ):
        run = measured(samples, RATE_HZ, epochs.states.repeat(EPOCH_S))
        print_scores(name, run.between(3600, 6 * 3600).scores(run.live()[0][3600:]))


def simulator():
    animal = simulate_animal(0, AMBUSH)
    print_header("Simulated", "Agreement", "REM bouts found", "Active waking flagged as REM")
    for name, recording, settings in (
        ("With EMG", animal, {"channels": ["Parietal", "EMG"]}),
        ("No EMG", animal, {"channels": ["Parietal"]}),
        ("`emg_from_lfp`", animal, {"channels": ["Parietal", "Frontal"], "states": {"emg_from_lfp": True}}),
        ("Accelerometer", with_accelerometer(animal), {}),
    ):
        run = score_estimates(estimates_of(recording, **settings), true_hypnogram(animal))
        active = Counter(run.confusion["active_wake"])
        found = f"{run.rem_bouts_found} of {run.rem_bouts}"
        print_row(name, run.agreement, found, f"{active['rem']} of {active.total()} s")


def ablation():
    """Switches off, in turn, each special case that the classifier still has."""
    day, model = tucci(), chen("acq1").model
    print_header("Without", "`tucci`", "REM sensitivity", "REM precision", "`acq2` by `acq1`'s model")
    for name, module, constant, value in (
        ("Nothing", learning, "_NREM_BIAS", learning._NREM_BIAS),
        ("The bias to NREM in learning", learning, "_NREM_BIAS", 0),
        ("The least tone of waking", gaussians, "_LEAST_WAKING_TONE_DB", 0),
        ("The rise in tone on waking", classifier, "_SILENT_AROUSALS", 1),
        ("A second awake cancelling three of sleep", classifier, "_WAKE_UNDOES_SLEEP", 1),
        ("The higher bar for REM", classifier, "_SURE_OF_REM", classifier._SURE),
    ):
        with mock.patch.object(module, constant, value):
            own, other = day.scores(day.live()[0]), chen("acq2").scores(chen("acq2").live(model())[0])
        print_row(name, own.agreement, own.rem_sensitivity, own.rem_precision, other.agreement)


def signs():
    """Fits the weights of the signs of sleep afresh, without `chen`, to compare with those in use."""
    groups = [[tucci()], [tucci().changed(emg_contrast=0.5)], [shen(), *map(awake, WAKING)]]
    groups += [[each.changed(emg_db=np.nan) for each in group] for group in (groups[0], groups[2])]
    tables = []
    for group in groups:
        table = []
        for whole in group:
            for piece in whole.between(4, 10**6).starts(900 if whole.step_s > 1 else 90, 1200, 60):
                for length_s in 24, 60, 180, 400, 1200:
                    part = piece.between(0, length_s)
                    chosen, sizes = signs_of_sleep(learning.in_epochs(part.features, part.step_s))
                    truth = learning.in_epochs(part.truth[:, None], part.step_s)[chosen, -1, 0]
                    if (truth := truth[truth != "unscored"]).size:
                        table.append([*(sizes.get(name, 0) for name in WEIGHTS), np.mean(truth == "nrem")])
        tables.append(np.array(table))

    def loss(weights):
        odds = [(table[:, :-1] @ weights, table[:, -1]) for table in tables]
        return sum(np.mean(np.logaddexp(0, z) - is_nrem * z) for z, is_nrem in odds)

    fitted = optimize.minimize(lambda weights: loss(weights) + 1e-4 * weights @ weights, [0] * len(WEIGHTS)).x
    print_header("Sign", "In use", "Fitted")
    for (name, weight), fit in zip(WEIGHTS.items(), fitted, strict=True):
        print_row(name, f"{weight:g}", f"{fit:.1f}")
    print(f"Loss: {loss(np.array([*WEIGHTS.values()])):.2f} in use, {loss(fitted):.2f} fitted.")


def transitions():
    counts, bouts_s, sustained = np.zeros((5, 5)), {2: [], 3: []}, np.zeros(2)
    for codes in np.load(data_path("mssv/hypnograms.npz")).values():
        np.add.at(counts, (codes[:-1], codes[1:]), 1)
        changes = np.flatnonzero(np.diff(codes)) + 1
        for code, lengths_s in bouts_s.items():
            lengths_s += list(EPOCH_S * np.diff(changes)[codes[changes[:-1]] == code])
        has_slept = np.convolve(codes == 2, np.ones(8))[: len(codes) - 1] == 8
        sustained += EPOCH_S * has_slept.sum(), (has_slept & (codes[1:] == 3)).sum()
    print_header("Seconds for each change to", "Waking", "NREM", "REM")
    for name, row in zip(("Waking", "NREM", "REM"), counts[1:4, 1:4], strict=True):
        print_row(name, *(round(EPOCH_S * row.sum() / n) if n < row.max() else "" for n in row))
    print(f"To REM after 32 s of NREM: {sustained[0] / sustained[1]:.0f} s.")
    for name, lengths_s in zip(("NREM", "REM"), bouts_s.values(), strict=True):
        print(f"{name} bouts, percentiles 25, 50 and 99.9: {np.percentile(lengths_s, [25, 50, 99.9])} s.")
    return counts[1:4, 1:4]


def cost():
    """The state stage on its own, on the events of an engine; and a fit with a full memory."""
    samples = simulate_animal(0, AMBUSH).read(0, 600_000)[:, [*np.arange(31) % 3, 3]]
    recording = ArrayRecording(samples, StreamInfo("cost", 1000, (*(f"ch{n}" for n in range(31)), "EMG")))
    engine = Engine(recording.info, Config())
    tracker, spent_s = StateTracker(engine.layout, StateSettings()), np.zeros(2)
    for chunk in recording.chunks():
        start_s = time.process_time()
        events = engine.process(chunk)
        between_s = time.process_time()
        tracker.process(events)
        spent_s += between_s - start_s, time.process_time() - between_s
    rows, start_s = tucci().features[: 8 * HOUR].repeat(EPOCH_S, axis=0), time.process_time()
    learning.learn(rows, 1, True)
    print(
        f"States take {spent_s[1] / spent_s[0]:.0%} of the engine's time on 32 channels, in the first ten "
        f"minutes. A fit to eight hours takes {1000 * (time.process_time() - start_s):.0f} ms."
    )


def picture():
    recording = open_recording(data_path("shen"))
    eeg, emg = recording.read(0, recording.n_samples).T
    states = np.array([estimate.state for estimate in estimates_of(recording)])
    figure = Figure(figsize=(11, 5), layout="constrained")
    top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=[2, 3, 2])
    for row, state in enumerate(STATES[:-1]):
        bars = [(second / 60, 1 / 60) for second in np.flatnonzero(states == state)]
        top.broken_barh(bars, (row - 0.4, 0.8), color=STATE_COLOURS[state], linewidth=0.3)
    top.set(yticks=range(4), yticklabels=[STATE_NAMES[state] for state in STATES[:-1]], ylim=(3.5, -0.5))
    hz, times_s, power = signal.spectrogram(eeg, recording.info.rate_hz, "hann", 4000, 2000)
    decibels = 10 * np.log10(power[hz <= 25])
    middle.pcolormesh(times_s / 60, hz[hz <= 25], decibels, vmin=np.percentile(decibels, 20))
    middle.set(ylabel="EEG (Hz)")
    bottom.plot(
        np.arange(len(emg))[::5] / recording.info.rate_hz / 60, emg[::5], color="black", linewidth=0.3
    )
    bottom.set(ylabel="EMG (µV)", xlabel="Time (min)", xlim=(0, recording.duration_s / 60))
    figure.savefig(ROOT / "docs" / "images" / "states.png", dpi=90)


SECTIONS = {
    section.__name__.replace("_", "-"): section
    for section in (
        cold_start,
        waking,
        field,
        remembered,
        features,
        resynthesis,
        simulator,
        ablation,
        signs,
        transitions,
        cost,
        picture,
    )
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"There is no section {unknown.pop()}. Choose from: {', '.join(SECTIONS)}.")
    for section in sys.argv[1:] or SECTIONS:
        SECTIONS[section]()
