"""What is printed of a closed run."""

from dataclasses import dataclass
from typing import Any, Self

from rtcfc.run_folder.daily import DailyWriter
from rtcfc.run_folder.writer import RunWriter


@dataclass(frozen=True)
class RunOutcome:
    """Unlike the run's writer, it can come from another process."""

    path: str
    rows: list[dict[str, Any]]
    """The coupling over the whole run, as in summary.json."""
    dropped: int

    @classmethod
    def of(cls, writer: RunWriter | DailyWriter) -> Self:
        return cls(str(writer.path), writer.summary.whole_run() if writer.summary else [], writer.dropped)
