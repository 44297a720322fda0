"""What every format takes from a run. The tables are read anew each time, so nothing long is held."""

import heapq
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rtcfc.run_folder import Run
from rtcfc.run_folder.recorder import SIGNAL_FOLDER
from rtcfc.scoring.chosen import chosen_scoring
from rtcfc_streams import Chunk, InputError, Recording
from rtcfc_streams.selection import SelectedChannels

_CHUNK_VALUES = 500_000
_REORDER_ROWS = 1000

Row = dict[str, Any]
Progress = Callable[[float], None]
"""Is told which share is done."""


class RunContents:
    """A run's signal, states, triggers and markers, each in the order of time."""

    def __init__(self, run: Run) -> None:
        if run.layout is None:
            raise InputError(f"No signal ever arrived in {run.path}, so there is nothing to export.")
        self.run, self.layout = run, run.layout
        self.scoring = chosen_scoring(run)
        self.is_conditioned = (run.path / SIGNAL_FOLDER).is_dir()
        recording = run.recording()
        self.signal: Recording | None = None
        if recording and recording.n_samples:
            self.signal = SelectedChannels(recording, self.layout.channels)
        self.notes: list[str] = []
        """For the user: where the file falls short of the run."""
        if self.signal is None:
            self.notes.append(
                "The file has no signal, since the run was made without --record and has no source file in "
                "reach."
            )

    @property
    def signal_description(self) -> str:
        if self.is_conditioned:
            return "As rtcfc conditioned it: at its working rate, without offset and mains"
        return "As it is in the source file"

    def chunks(self, progress: Progress) -> Iterator[Chunk]:
        if signal := self.signal:
            for chunk in signal.chunks(max(1, _CHUNK_VALUES // signal.info.n_channels)):
                yield chunk
                progress((chunk.start_sample + len(chunk.samples)) / signal.info.rate_hz / signal.duration_s)

    def states(self) -> Iterator[Row]:
        for start_s, end_s, state, origin in self.scoring.rows():
            yield {"time_s": start_s, "end_s": end_s, "state": state, "origin": origin}

    def triggers(self) -> Iterator[Row]:
        return _in_order(self.run.rows("triggers"))

    def markers(self) -> Iterator[Row]:
        return _in_order(event for event in self.run.events() if event["type"] == "marker")


def _in_order(rows: Iterable[Row]) -> Iterator[Row]:
    """Rows are logged once their outcome is known, which is nearly in the order of their times."""
    held: list[tuple[float, int, Row]] = []
    for number, row in enumerate(rows):
        heapq.heappush(held, (row["time_s"], number, row))
        if len(held) > _REORDER_ROWS:
            yield heapq.heappop(held)[2]
    yield from (row for *_, row in sorted(held))
