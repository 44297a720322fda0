"""Edits a run's scoring. Each edit is on the disk before it is shown, so a crash loses none."""

from typing import NamedTuple

import numpy as np

from rtcfc.run_folder import Run
from rtcfc.scoring.chosen import HYPNOGRAM_FILE, Scoring, chosen_scoring, kind_of_waking, save_scoring


class _Patch(NamedTuple):
    start_s: int
    seconds: Scoring


class Editor:
    """A change that cannot be saved raises `InputError`, and is not made."""

    def __init__(self, run: Run, live: Scoring) -> None:
        self._run, self._live = run, live
        self._undone: list[_Patch] = []
        self._done: list[_Patch] = []
        self._stamp = self._file_stamp()
        self.scoring = chosen_scoring(run, live)

    def rescore(self, start_s: int, stop_s: int, state: str | None) -> None:
        """`wake` is split as it was live. None confirms the states as they are."""
        self._follow_file()
        states = self.scoring.states[start_s:stop_s]
        if state == "wake":
            states = kind_of_waking(self._live.states)[start_s:stop_s]
        elif state is not None:
            states = np.full(len(states), state)
        self._done.append(self._apply(_Patch(start_s, Scoring.of(states, "edited"))))
        self._undone.clear()

    def undo(self) -> tuple[int, int] | None:
        """The seconds that changed back, if there was anything to undo."""
        return self._replay(self._done, self._undone)

    def redo(self) -> tuple[int, int] | None:
        return self._replay(self._undone, self._done)

    def _replay(self, source: list[_Patch], target: list[_Patch]) -> tuple[int, int] | None:
        if not source:
            return None
        self._follow_file()
        target.append(self._apply(source[-1]))
        patch = source.pop()
        return patch.start_s, patch.start_s + len(patch.seconds.states)

    def _apply(self, patch: _Patch) -> _Patch:
        """Returns the patch that takes it back."""
        place = slice(patch.start_s, patch.start_s + len(patch.seconds.states))
        states, origins = self.scoring.states.copy(), self.scoring.origins.copy()
        before = _Patch(patch.start_s, Scoring(states[place].copy(), origins[place].copy()))
        states[place], origins[place] = patch.seconds.states, patch.seconds.origins
        save_scoring(self._run.path, Scoring(states, origins))
        self.scoring, self._stamp = Scoring(states, origins), self._file_stamp()
        return before

    def _follow_file(self) -> None:
        """`rescore`, a spreadsheet or a second window may have written it since."""
        if (stamp := self._file_stamp()) != self._stamp:
            self.scoring = chosen_scoring(self._run, self._live)
            self._stamp = stamp

    def _file_stamp(self) -> object:
        path = self._run.path / HYPNOGRAM_FILE
        return path.exists() and ((stat := path.stat()).st_mtime_ns, stat.st_size, stat.st_ino)
