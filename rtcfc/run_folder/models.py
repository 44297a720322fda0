"""Reads models, and keeps what a run has learnt: in its own folder, and for the animal's next run."""

import contextlib
import os
from datetime import datetime
from pathlib import Path
from typing import Literal

from pydantic import ValidationError

from rtcfc.config import Config
from rtcfc.config.animals import folder_name
from rtcfc.engine.states.model import StateModel
from rtcfc.events import Alert, Event, Notice
from rtcfc.events.state_names import EMG
from rtcfc.events.states import ModelLearnt
from rtcfc.run_folder.files import replace_json
from rtcfc_streams import InputError
from rtcfc_streams.text import open_text

Remembering = Literal["never", "if_better", "unless_worse"]
"""When a run's model replaces the animal's. A file may be months old, so it has to be better."""

MODEL_FILE = "model.json"
_MAX_CHARACTERS = 1_000_000
_WITHOUT_TONE = 0.5
"""What a model is worth once the EMG has dropped out of it."""


def load_model(path: Path | str) -> StateModel:
    """Read a state model from its own file, or from the folder of a run."""
    cure = "Give a run folder, or a file that `rtcfc calibrate` wrote."
    if (path := Path(path)).is_dir() and not (path := path / MODEL_FILE).exists():
        raise InputError(
            f"{path.parent} has no {MODEL_FILE}. Give the run folder of one animal. For an older run, "
            "make a model with `rtcfc calibrate RUN --out FILE`."
        )
    try:
        with open_text(path) as file:
            return StateModel.model_validate_json(file.read(_MAX_CHARACTERS))
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("format_version",) and isinstance(first["input"], int):
            raise InputError(
                f"The state model {path} is in a format this rtcfc lacks. Update rtcfc."
            ) from error
        place = ".".join(map(str, first["loc"]))
        problem = first["msg"].removeprefix("Value error, ").rstrip(".")
        if place:
            problem = f"{place}: {problem}"
        raise InputError(f"{path} is not a state model ({problem}). {cure}") from error


def remembered_path(animal: str) -> Path:
    from typer import get_app_dir

    return Path(get_app_dir("rtcfc")) / "animals" / f"{folder_name(animal.strip().casefold())}.json"


def starting_model(config: Config, *, recall: bool) -> tuple[StateModel | None, list[Event]]:
    """The configured model, or else the animal's last good one; and what the user should hear of it."""
    if config.states.model:
        return load_model(config.states.model), []
    if not (recall and config.animal):
        return None, []
    path = remembered_path(config.animal)
    afresh = "States are learnt afresh"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(0, "Permission denied")
        if not path.exists():
            message = f"There is no model of {config.animal} yet. {afresh}, and kept for its next run."
            return None, [Notice(0, "model", message)]
        model = load_model(path)
        learnt_at = datetime.fromtimestamp(path.stat().st_mtime)
    except InputError:
        return None, [Alert(0, "state_model", f"The model in {path} is damaged. {afresh}, and replace it.")]
    except OSError as error:
        message = f"Cannot keep models in {path.parent}: {error.strerror}. {afresh}. Use --model RUN instead."
        return None, [Alert(0, "state_model", message)]
    message = f"States start from the model of {config.animal} that was learnt on {learnt_at:%Y-%m-%d %H:%M}."
    return model, [Notice(0, "model", message, {"model": str(path), "learnt_in": model.baseline})]


class ModelKeeper:
    """Saves the best model of a run so far. `add` only collects, and `flush` writes."""

    def __init__(self, run_path: Path, animal: str | None, remembering: Remembering) -> None:
        self._path, self._remembering = run_path, remembering
        self._animal = None if remembering == "never" else animal
        self._waiting: ModelLearnt | None = None
        self._has_had_a_good_one = False

    def add(self, learnt: ModelLearnt) -> None:
        # What is learnt afresh, after a headstage came loose, is not worth the night's model.
        if learnt.worth or not self._has_had_a_good_one:
            self._waiting = learnt
            self._has_had_a_good_one = learnt.worth > 0

    def flush(self) -> None:
        if not (learnt := self._waiting):
            return
        content = learnt.model | {"baseline": self._path.absolute().name}
        if self._animal and learnt.worth:
            # The user heard at the start if this folder cannot be written.
            with contextlib.suppress(OSError):
                self._remember(remembered_path(self._animal), content, learnt.worth)
        # Windows refuses the replace while another program has the file open. The next flush will do.
        with contextlib.suppress(PermissionError):
            replace_json(self._path / MODEL_FILE, content)
            self._waiting = None

    def _remember(self, path: Path, content: dict[str, object], worth: float) -> None:
        worth *= _tone_share(StateModel.model_validate(content))
        with contextlib.suppress(InputError):
            earlier = load_model(path)
            earlier_worth = earlier.gaussians().worth * _tone_share(earlier)
            if worth < earlier_worth or (worth == earlier_worth and self._remembering == "if_better"):
                return
        path.parent.mkdir(parents=True, exist_ok=True)
        replace_json(path, content)


def _tone_share(model: StateModel) -> float:
    return 1 if model.gaussians().features[EMG] else _WITHOUT_TONE
