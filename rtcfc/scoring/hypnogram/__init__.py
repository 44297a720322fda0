"""Reads a lab's own sleep scoring.

`files` opens any format as a `sheet` of columns, with the help of `arrays` and `programs`. `labels` then
finds the column of states, and `roles` those of times. `timing` works out when each row starts and ends, with
`clock` for times of day.
"""

from datetime import datetime
from pathlib import Path

from rtcfc.scoring.hypnogram.files import read_columns
from rtcfc.scoring.hypnogram.labels import parse_codes, split_off_labels
from rtcfc.scoring.hypnogram.timing import Hypnogram, place_in_time

__all__ = ["Hypnogram", "read_hypnogram"]


def read_hypnogram(
    path: Path,
    duration_s: float,
    epoch_s: float | None = None,
    codes: str | None = None,
    began_at: datetime | None = None,
) -> Hypnogram:
    """`duration_s` and `began_at` are the scored signal's. `codes` is written like `1=rem,2=wake,3=nrem`."""
    mapping = parse_codes(codes or "")
    sheet = read_columns(path, mapping)
    labels, others = split_off_labels(sheet, mapping)
    return place_in_time(sheet, labels, others, duration_s, epoch_s, began_at)
