"""`rtcfc calibrate` and `rtcfc evaluate`."""

from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, echo

from rtcfc.cli import options

if TYPE_CHECKING:
    from rtcfc.run_folder import Run
    from rtcfc.scoring.evaluation import Scores
    from rtcfc.scoring.hypnogram import Hypnogram

_LABELS = Option("--labels", metavar="FILE", help="A hypnogram: text, NumPy, MATLAB or EDF+.")
Epoch = Annotated[
    float | None, Option("--epoch", metavar="SECONDS", help="How long an epoch lasts, if there are no times.")
]
Codes = Annotated[
    str | None, Option("--codes", metavar="MAP", help="What numeric labels mean: 1=rem,2=wake,3=nrem.")
]


@dataclass(frozen=True)
class CalibrateKeys(options.AnimalKeys, options.SourceKeys):
    animal: Annotated[str | None, Option("--animal", metavar="NAME", help="Which of the [[animals]].")] = None


def calibrate(
    file: Annotated[Path, Argument(metavar="FILE", help="A baseline recording, or a run folder.")],
    out: Annotated[Path, Option("--out", metavar="MODEL", help="A new JSON file. A figure goes beside it.")],
    keys: CalibrateKeys,
    labels: Annotated[Path | None, _LABELS] = None,
    epoch_s: Epoch = None,
    codes: Codes = None,
) -> None:
    """Fit the state model to one animal, with or without labels."""
    from rtcfc.cli import common
    from rtcfc.engine.states.model import StateModel
    from rtcfc.events.state_names import EMG
    from rtcfc.run_folder import open_run
    from rtcfc.run_folder.files import replace_json
    from rtcfc.scoring import calibration
    from rtcfc.scoring.baseline import baseline_of_run, measure_baseline
    from rtcfc.scoring.chosen import HYPNOGRAM_FILE, ORIGINS, chosen_scoring
    from rtcfc.scoring.figure import draw_calibration
    from rtcfc_streams import InputError

    figure = _new_model_paths(out)
    if (file / "run.json").is_file():
        if keys != CalibrateKeys():
            raise InputError(
                f"{file} is a run, whose channels and settings are fixed. Leave out --config, --rate, "
                "--stream, --channels and --emg, or calibrate on the recording itself."
            )
        run = open_run(file)
        config = run.config
        baseline = baseline_of_run(run)
        hypnogram = (
            read_labels(labels, baseline.duration_s, epoch_s, codes, recorded_at(run)) if labels else None
        )
        if not labels and (scoring := chosen_scoring(run)).description != ORIGINS["live"]:
            common.say(f"Learning from {scoring.description}, in {run.path / HYPNOGRAM_FILE}.")
            hypnogram = scoring.as_hypnogram()
    else:
        config, *others = keys.config().by_animal().values()
        if others:
            raise InputError("A model is of one animal, and there are several. Pick one with --animal.")
        recording, _ = common.open_file(file, config)
        hypnogram = (
            read_labels(labels, recording.duration_s, epoch_s, codes, recording.began_at) if labels else None
        )
        baseline = measure_baseline(recording.info, common.progress_chunks(recording, "Calibrating"), config)
    result = calibration.calibrate(
        baseline.times_s, baseline.features, hypnogram, config.states.nrem_before_rem_s
    )
    has_tone = bool(result.gaussians.features[EMG])
    model = StateModel.of(
        result.gaussians,
        baseline=file.name,
        labelled=hypnogram is not None,
        channel=baseline.channel,
        emg_from_lfp=has_tone and not (baseline.emg or baseline.method["accelerometer"]),
        **baseline.method,
    )
    out.parent.mkdir(parents=True, exist_ok=True)
    replace_json(out, model.model_dump(mode="json"))
    emg_used = f"muscle tone from {baseline.emg}" if baseline.emg else "no EMG wire"
    how = "with labels" if model.labelled else "with no labels"
    draw_calibration(result, f"{file.name}, channel {baseline.channel}: states fitted {how}", figure)
    common.say(f"Fitted {how} to {baseline.channel}, with {emg_used}.")
    for state, shape in model.states.items():
        echo(f"{state:<12}{shape.seconds / 60:8.1f} min")
    for warning in result.warnings:
        common.say(f"Warning: {warning}")
    echo(f"Model: {out}\nCheck the clusters in {figure}, then give the model with --model.")


def evaluate(
    run_folder: options.RunFolder,
    labels: Annotated[Path, _LABELS],
    epoch_s: Epoch = None,
    codes: Codes = None,
    skip_s: Annotated[
        float, Option("--skip", metavar="SECONDS", min=0, help="Leave out the start of the run.")
    ] = 0,
    as_json: options.Json = False,
) -> None:
    """Score a run's states against a hypnogram."""
    import json
    from dataclasses import asdict

    import numpy as np

    from rtcfc.run_folder import open_run
    from rtcfc.scoring.evaluation import score
    from rtcfc_streams import InputError

    run = open_run(run_folder)
    rows = [(row["time_s"], row.get("state")) for row in run.rows("states")]
    if not (kept := [(time_s, state) for time_s, state in rows if time_s > skip_s]):
        raise InputError(
            f"{run_folder} has no states after {skip_s:g} s. Give a longer run, or lower --skip."
        )
    times_s, states = zip(*kept, strict=True)
    hypnogram = read_labels(labels, times_s[-1], epoch_s, codes, recorded_at(run))
    scores = score(np.array(times_s), np.array(states, str), hypnogram)
    echo(json.dumps({"format_version": 1, **asdict(scores)}, indent=1) if as_json else _describe(scores))


def _new_model_paths(out: Path) -> Path:
    """Refuses to overwrite a file. Returns the figure's path."""
    from rtcfc_streams import InputError

    if out.is_dir() or out.suffix.lower() == ".png":
        raise InputError(f"{out} cannot be a model. Give --out a file name such as mouse1.json.")
    figure = out.with_suffix(".png") if out.suffix.lower() == ".json" else out.with_name(f"{out.name}.png")
    for path in out, figure:
        if path.exists() and path.stat().st_size:
            raise InputError(f"{path} exists already. Give --out another name, or delete that file.")
    return figure


def recorded_at(run: "Run") -> datetime | None:
    """When a run's signal began, to place labels by. A replay does not say when its file was recorded."""
    is_replay = str(run.description["source"].get("source_id")).startswith("rtcfc-replay")
    return None if is_replay else run.began_at


def read_labels(
    path: Path, duration_s: float, epoch_s: float | None, codes: str | None, began_at: datetime | None
) -> "Hypnogram":
    from rtcfc.cli.common import say
    from rtcfc.scoring.hypnogram import read_hypnogram

    hypnogram = read_hypnogram(path, duration_s, epoch_s, codes, began_at)
    for note in hypnogram.notes:
        say(f"Note: {note}")
    return hypnogram


def _describe(scores: "Scores") -> str:
    from rtcfc.scoring.evaluation import MIN_BOUT_S

    def shown(value: float | None, style: str, unit: str = "") -> str:
        return "no value" if value is None else f"{value:{style}}{unit}"

    figures = {
        "Agreement": f"{scores.agreement:.1%} of {scores.seconds:.0f} s",
        "Unknown": f"{scores.unknown_fraction:.1%}, counted as wrong",
        "Cohen's kappa": shown(scores.kappa, ".3f"),
        "REM sensitivity": shown(scores.rem_sensitivity, ".3f"),
        "REM precision": shown(scores.rem_precision, ".3f"),
        "REM bouts found": f"{scores.rem_bouts_found} of the {scores.rem_bouts} of {MIN_BOUT_S} s or more",
        "Median delay": shown(scores.rem_median_delay_s, ".1f", " s"),
        "False REM bouts": str(scores.rem_false_bouts),
    }
    table = [["", *scores.confusion["rem"]]]
    table += [
        [true, *(f"{seconds:.0f}" for seconds in row.values())] for true, row in scores.confusion.items()
    ]
    return "\n".join(
        [
            *(f"{name:<17}{figure}" for name, figure in figures.items()),
            "\nSeconds, by the hypnogram (rows) and by the run (columns):",
            *(f"{name:<12}" + "".join(f"{cell:>12}" for cell in cells) for name, *cells in table),
        ]
    )
