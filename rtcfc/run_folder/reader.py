"""Opens a run folder, finished or not."""

import contextlib
import csv
import heapq
import json
import os
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter

from rtcfc.config import Config
from rtcfc.events import COUPLING_FIELDS, rounded
from rtcfc.events.histogram import PhaseHistogram
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.run_folder import compact
from rtcfc.run_folder.files import FINAL_SUMMARY, FORMAT_VERSION, cell_text
from rtcfc.run_folder.histograms import HISTOGRAMS_FILE, parse_histogram_line
from rtcfc.run_folder.markers import ADDED_ORIGIN, added_markers
from rtcfc.run_folder.recorder import SIGNAL_FOLDER
from rtcfc_streams import InputError, Recording, open_recording
from rtcfc_streams.bridging import bridged
from rtcfc_streams.derived import DerivedChannels
from rtcfc_streams.readers.recorded import run_began_at
from rtcfc_streams.text import open_text, read_text

_TAIL_BYTES = 4096
_TEXT_FIELDS = {
    "channel",
    "phase_channel",
    "other_channel",
    "pair",
    "state",
    "rule",
    "arm",
    "measure",
    "outcome",
    "verdict",
    "reason",
}


@dataclass(frozen=True)
class Run:
    """A run folder. Tables are read a row at a time, and a last line that a crash cut short is left out."""

    path: Path
    description: dict[str, Any]
    """The content of run.json."""
    config: Config
    layout: Layout | None
    """None if no signal ever arrived."""

    @property
    def began_at(self) -> datetime | None:
        """When the first sample was taken, with a time zone. None for a file that does not say."""
        return run_began_at(self.description)

    @property
    def duration_s(self) -> float:
        """Up to the last second that was logged. It reads only the end of states.csv."""
        with contextlib.suppress(OSError, ValueError, IndexError):
            with (self.path / "states.csv").open("rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - _TAIL_BYTES, 0))
                last_whole_line = file.read().split(b"\n")[-2]
            return float(last_whole_line.partition(b",")[0])
        return 0.0

    def rows(self, table: str) -> Iterator[dict[str, Any]]:
        """The rows of "coupling", "states", "triggers", "synchrony" or "trust". Numbers may be None."""
        if table == "coupling" and self.is_compact:
            return self._compact_rows()
        return self._table_rows(f"{table}.csv")

    @property
    def is_compact(self) -> bool:
        """Whether each second's coupling is in coupling.bin, and coupling.csv has only every tenth."""
        return self.layout is not None and (self.path / compact.COMPACT_FILE).exists()

    def compact_records(self, *, with_histogram: bool) -> Iterator[compact.Record]:
        assert self.layout
        path = self.path / compact.COMPACT_FILE
        with path.open("rb") as file:
            for number, line in enumerate(file, start=1):
                if not line.endswith(b"\n"):
                    return
                try:
                    record = compact.decode(line, self.layout, with_histogram=with_histogram)
                except ValueError:
                    raise _damaged(path, number) from None
                yield record

    def _compact_rows(self) -> Iterator[dict[str, Any]]:
        for record in self.compact_records(with_histogram=False):
            if record.numbers is None:
                continue
            pair = record.pair
            columns = pair.channels, pair.phase_channels, rounded(record.numbers, 9)
            for channel, phase_channel, numbers in zip(*columns, strict=True):
                cells = record.time_s, channel, phase_channel, pair.name, *numbers
                yield dict(zip(COUPLING_FIELDS, cells, strict=True))

    def _table_rows(self, name: str) -> Iterator[dict[str, Any]]:
        reader = csv.reader(self._whole_lines(name))
        try:
            fields = next(reader, ["time_s"])
            if "time_s" not in fields:
                raise ValueError("no time_s")
            for cells in filter(None, reader):
                row = {field: _value(field, cell) for field, cell in zip(fields, cells, strict=True)}
                _check_time(row)
                yield row
        except InputError:
            raise
        except (ValueError, csv.Error):
            raise _damaged(self.path / name, reader.line_num) from None

    def events(self) -> Iterator[dict[str, Any]]:
        """The events of events.jsonl, and among them the markers that were added afterwards."""
        return heapq.merge(self._live_events(), self.added_events(), key=lambda event: event["time_s"])

    def added_events(self) -> list[dict[str, Any]]:
        """The markers of markers.csv, as events."""
        common = {"type": "marker", "origin": ADDED_ORIGIN}
        return [
            common | {"time_s": marker.time_s, "text": marker.text, "message": marker.text}
            for marker in added_markers(self.path)
        ]

    def _live_events(self) -> Iterator[dict[str, Any]]:
        for number, line in enumerate(self._whole_lines("events.jsonl"), start=1):
            try:
                event = json.loads(line)
                _check_time(event)
                if not isinstance(event["type"], str):
                    raise ValueError("no type")
            except (ValueError, LookupError, TypeError, RecursionError):
                raise _damaged(self.path / "events.jsonl", number) from None
            yield event

    @property
    def has_histograms(self) -> bool:
        """False for a run of the first release."""
        return self.is_compact or (self.path / HISTOGRAMS_FILE).exists()

    def histograms(self) -> Iterator[tuple[float, PairLayout, PhaseHistogram]]:
        """For each pair and second: when it ends, and the amplitude by phase on each of its channels."""
        if self.layout is None:
            return
        if self.is_compact:
            for record in self.compact_records(with_histogram=True):
                if record.histogram is not None:
                    yield record.time_s, record.pair, record.histogram
            return
        for number, line in enumerate(self._whole_lines(HISTOGRAMS_FILE), start=1):
            try:
                second = parse_histogram_line(line, self.layout)
                _check_time({"time_s": second[0]})
            except (ValueError, IndexError):
                raise _damaged(self.path / HISTOGRAMS_FILE, number) from None
            yield second

    @property
    def is_unfinished(self) -> bool:
        """Whether the run is still going, or was killed. Releases before 0.3 did not note it."""
        return self._summary_path.exists() and bool(_read_json(self._summary_path).get("is_unfinished"))

    @property
    def _summary_path(self) -> Path:
        final = self.path / FINAL_SUMMARY
        return final if final.exists() else self.path / "summary.json"

    def summary(self, part: str = "coupling") -> list[dict[str, Any]]:
        """The pooled "coupling" of summary.json, or each arm's last estimate of "stimulation"."""
        path = self._summary_path
        content = _read_json(path) if path.exists() else {"coupling": []}
        rows = content.get(part, None if part == "coupling" else [])
        if not isinstance(rows, list) or not all(isinstance(row, dict) for row in rows):
            raise _damaged(path)
        return rows

    def recording(self) -> Recording | None:
        """The run's own recording, or else its source file if that is still the same; None with neither."""
        if (self.path / SIGNAL_FOLDER).is_dir():
            return open_recording(self.path / SIGNAL_FOLDER)
        source = self.description["source"]
        if not isinstance(file := source.get("file"), str) or self.layout is None:
            return None
        # The two may have been moved together.
        for path in Path(file), self.path.parent / Path(file.replace("\\", "/")).name:
            if path.exists():
                recording = open_recording(path, self.config.rate_hz, self.config.stream)
                same_length = recording.n_samples == source.get("n_samples")
                if same_length and recording.info.channel_names == self.layout.input_names:
                    whole = bridged(recording)
                    return DerivedChannels(whole, self.layout.derived) if self.layout.derived else whole
        return None

    def _whole_lines(self, name: str) -> Iterator[str]:
        if (self.path / name).exists() and (self.path / name).stat().st_size:
            with open_text(self.path / name) as file:
                yield from (line for line in file if line.endswith("\n"))


def open_run(path: str | PathLike[str]) -> Run:
    path = Path(path)
    if path.name == "run.json":
        path = path.parent
    if not (path / "run.json").is_file():
        if inside := min(path.glob("*/run.json"), default=None):
            raise InputError(f"{path} is not a run folder, but holds some, such as {inside.parent}.")
        raise InputError(
            f"{path} is not a run folder: it has no run.json. Give a folder that `rtcfc monitor` or "
            "`rtcfc analyze` wrote."
        )
    description = _read_json(path / "run.json")
    version = description.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer rtcfc (format {version}). Update rtcfc to open it.")
    try:
        if version != FORMAT_VERSION or not isinstance(description["source"], dict):
            raise ValueError("not a description")
        config = Config.model_validate(description["config"])
        layout = (
            TypeAdapter(Layout).validate_python(description["layout"]) if "layout" in description else None
        )
    except (ValueError, KeyError):
        raise _damaged(path / "run.json") from None
    with contextlib.suppress(OSError):
        (path / FINAL_SUMMARY).replace(path / "summary.json")
    return Run(path, description, config, layout)


def _read_json(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        content = json.loads(text)
    except (ValueError, RecursionError):
        raise _damaged(path) from None
    if not isinstance(content, dict):
        raise _damaged(path)
    return content


def _value(field: str, cell: str) -> str | float | None:
    if field in _TEXT_FIELDS:
        return cell_text(cell)
    return float(cell) if cell else None


def _check_time(row: dict[str, Any]) -> None:
    if not (isinstance(row["time_s"], int | float) and abs(row["time_s"]) < 1e9):
        raise ValueError("not a time")


def _damaged(path: Path, line: int | None = None) -> InputError:
    place = f" at line {line}" if line else ""
    return InputError(
        f"{path} is not as rtcfc wrote it{place}. Was it edited, or saved from a spreadsheet? "
        "Restore the original, or analyze the recording again."
    )
