"""A run's chosen scoring: that of RUN/hypnogram.csv where there is one, and else the live one."""

import math
import os
import shutil
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import count
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtcfc.events import STATES
from rtcfc.run_folder import Run
from rtcfc.run_folder.columns import read_columns
from rtcfc.run_folder.files import csv_line
from rtcfc.scoring.hypnogram import Hypnogram, read_hypnogram
from rtcfc_streams import InputError

HYPNOGRAM_FILE = "hypnogram.csv"
ORIGINS = {
    "live": "the live scoring",
    "hindsight": "the scoring made with hindsight",
    "hindsight_no_mi": "the scoring made with hindsight and without the MI",
    "labels": "the lab's own scoring",
    "edited": "scoring edited by hand",
}
_TEXT = "U16"
WAKING = ["active_wake", "quiet_wake"]


@dataclass(frozen=True, eq=False)
class Scoring:
    """Item `i` of each array describes the second from `i` to `i + 1`."""

    states: NDArray[np.str_]
    """Each is one of `STATES`."""
    origins: NDArray[np.str_]
    """Each is one of `ORIGINS`."""

    @classmethod
    def of(cls, states: ArrayLike, origin: str) -> "Scoring":
        states = np.array(states, _TEXT)
        return cls(states, np.full(len(states), origin, _TEXT))

    @cached_property
    def origin(self) -> str:
        """What the scoring was before any edits; `edited` only if nothing else is left of it."""
        counts = {name: np.count_nonzero(self.origins == name) for name in ORIGINS if name != "edited"}
        commonest = max(counts, key=counts.__getitem__)
        return "edited" if self.edited_s and not counts[commonest] else commonest

    @cached_property
    def edited_s(self) -> int:
        return int(np.sum(self.origins == "edited"))

    @property
    def description(self) -> str:
        """Completes a sentence such as "States follow ..."."""
        has_edits = self.edited_s and self.origin != "edited"
        return ORIGINS[self.origin] + (f", with {self.edited_s:,} s edited by hand" if has_edits else "")

    def rows(self) -> Iterator[tuple[int, int, str, str]]:
        """The start, end, state and origin of each stretch."""
        changes = (self.states[1:] != self.states[:-1]) | (self.origins[1:] != self.origins[:-1])
        starts = np.flatnonzero(np.r_[len(self.states) > 0, changes])
        ends = np.r_[starts, len(self.states)][1:]
        columns = starts, ends, self.states[starts], self.origins[starts]
        return zip(*(column.tolist() for column in columns), strict=True)

    def as_hypnogram(self) -> Hypnogram:
        edges_s = np.arange(len(self.states) + 1.0)
        return Hypnogram(
            edges_s[:-1], edges_s[1:], np.where(self.states == "unknown", "unscored", self.states)
        )

    def with_edits_of(self, earlier: "Scoring") -> "Scoring":
        is_edited = earlier.origins == "edited"
        return Scoring(
            np.where(is_edited, earlier.states, self.states), np.where(is_edited, "edited", self.origins)
        )


def chosen_scoring(run: Run, live: Scoring | None = None) -> Scoring:
    """As long as the live scoring, which a caller that has it already may pass."""
    live = live or live_scoring(run)
    path = run.path / HYPNOGRAM_FILE
    if not path.exists():
        return live
    try:
        return scoring_from(read_hypnogram(path, len(live.states)), live)
    except InputError as error:
        raise InputError(f"{error} Or move {HYPNOGRAM_FILE} away, to go back to the live scoring.") from None


def rests_on_coupling(run: Run, origin: str) -> bool:
    """Whether the theta-HFO MI had a say in a scoring of this origin."""
    return origin in ("live", "hindsight") and "hfo_mi_log10" in next(run.rows("states"), {})


def live_scoring(run: Run) -> Scoring:
    columns = read_columns(run, "states", [], ["state"])
    return Scoring.of(by_second(columns["time_s"], columns["state"]), "live")


def by_second(times_s: ArrayLike, states: ArrayLike, n_seconds: int | None = None) -> NDArray[np.str_]:
    """A state decided at a time describes the second that ends there. Other seconds are unknown."""
    seconds = np.ceil(times_s).astype(int) - 1
    states = np.array(states, _TEXT)
    n_seconds = math.ceil(np.max(times_s, initial=0)) if n_seconds is None else n_seconds
    is_kept = (seconds >= 0) & (seconds < n_seconds) & np.isin(states, STATES)
    spread = np.full(n_seconds, "unknown", _TEXT)
    spread[seconds[is_kept]] = states[is_kept]
    return spread


def scoring_from(hypnogram: Hypnogram, live: Scoring, origin: str | None = None) -> Scoring:
    """Without `origin`, the file's own column gives it, and a row that has none is someone's edit."""
    rows = hypnogram.rows_just_before(np.arange(1.0, len(live.states) + 1))
    states = np.where(rows >= 0, hypnogram.states[rows], "unscored").astype(_TEXT)
    states[states == "unscored"] = "unknown"
    states = np.where(states == "wake", kind_of_waking(live.states), states)
    if origin is not None:
        return Scoring.of(states, origin)
    written = np.full(len(hypnogram.states), "") if hypnogram.origins is None else hypnogram.origins
    origins = np.where(np.isin(written, list(ORIGINS)), written, "edited").astype(_TEXT)[rows]
    origins[rows < 0] = Scoring(states[rows >= 0], origins[rows >= 0]).origin.replace("edited", "labels")
    # A run may have gone on after its live scoring was edited.
    is_later = (np.arange(len(states)) >= hypnogram.end_s.max()) & (origins == "live")
    return Scoring(np.where(is_later, live.states, states), origins)


def save_scoring(run_path: Path, scoring: Scoring) -> None:
    """A reader sees the old file or the new one, even after a power cut."""
    path = run_path / HYPNOGRAM_FILE
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.writelines(map(csv_line, [("start_s", "end_s", "state", "origin"), *scoring.rows()]))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. If a spreadsheet has it open, close it there. "
            "Otherwise check the folder's permissions and the free disk space."
        ) from None
    finally:
        draft.unlink(missing_ok=True)


def keep_copy(run_path: Path) -> Path:
    """Copies hypnogram.csv to the first free name of hypnogram-1.csv, hypnogram-2.csv and so on."""
    path = run_path / HYPNOGRAM_FILE
    copies = (path.with_stem(f"{path.stem}-{number}") for number in count(1))
    return shutil.copyfile(path, next(copy for copy in copies if not copy.exists()))


def kind_of_waking(live_states: NDArray[np.str_]) -> NDArray[np.str_]:
    """For each second, active or quiet, as the live scoring called the nearest second of waking."""
    awake = np.flatnonzero(np.isin(live_states, WAKING))
    if not len(awake):
        return np.full(len(live_states), "quiet_wake")
    return live_states[awake[np.searchsorted((awake[1:] + awake[:-1]) / 2, np.arange(len(live_states)))]]
