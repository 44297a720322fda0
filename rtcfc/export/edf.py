"""Continuous EDF+, written a record at a time. edfio would hold the whole signal in memory."""

import heapq
import math
import unicodedata
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from rtcfc.arrays import Floats
from rtcfc.export.contents import Progress, RunContents
from rtcfc.export.details import Details
from rtcfc.version import __version__
from rtcfc_streams import InputError, StreamInfo
from rtcfc_streams.clock_text import has_date
from rtcfc_streams.model import ACCELEROMETER, ANALOG_INPUT, MICROVOLTS
from rtcfc_streams.text import listed, printable

_DIGITAL_MAX = 32767
_MAX_SIGNALS = 9998
"""The header counts them in four digits, and the annotations are one more."""
_LARGEST_VALUE = 9_999_999
"""With its sign, it fills the eight characters of a header field."""
_TIME_KEEPING_BYTES = 24
"""Room for the annotation that gives each record its time."""
_MAX_ANNOTATION_CHARACTERS = 200
"""Chosen, since every record keeps room for the longest annotation."""
_SPREAD_STRIDE = 16
"""A channel's usual size is taken from one sample in so many, for speed."""
_COARSE_STEPS = 10
"""Fewer steps than this in a usual standard deviation is a visible loss."""
_UNITS = {MICROVOLTS: "uV", ACCELEROMETER: "V", ANALOG_INPUT: "V"}
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")


def write_edf(path: Path, contents: RunContents, details: Details, progress: Progress) -> None:
    """Two passes over the signal: one for each channel's range, and one to write it."""
    info = contents.signal.info if contents.signal else StreamInfo("", 1, ())
    if info.n_channels > _MAX_SIGNALS:
        raise InputError(f"EDF holds at most {_MAX_SIGNALS} channels. Export to a file that ends in .nwb.")
    per_record, record_s = _record_size(info.rate_hz)
    duration_s = contents.signal.duration_s if contents.signal else len(contents.scoring.states)
    n_records = max(1, math.ceil(round(duration_s * info.rate_hz) / per_record))
    limits = _limits(contents, info, lambda share: progress(share / 2))
    track = _AnnotationTrack(contents, n_records, record_s)
    with path.open("wb") as file:
        file.write(_header(contents, details, info, limits, n_records, record_s, per_record, track.n_bytes))
        records = _records(contents, limits, per_record, lambda share: progress((1 + share) / 2))
        for number, samples in zip(range(n_records), records, strict=False):
            file.write(samples.T.tobytes() + track.record(number))


def _record_size(rate_hz: float) -> tuple[int, float]:
    """The samples and seconds of a record that give the rate best. Its length has only eight characters."""
    sizes = np.arange(math.ceil(rate_hz), 2 * math.ceil(rate_hz) + 1)
    lengths_s = np.round(sizes / rate_hz, 6)
    best = int(np.round(np.abs(sizes / lengths_s / rate_hz - 1), 13).argmin())
    return int(sizes[best]), float(lengths_s[best])


def _limits(contents: RunContents, info: StreamInfo, progress: Progress) -> Floats:
    """For each channel the largest size of a value, rounded up to what the header can state."""
    largest, log_spreads, n_spreads = np.zeros((3, info.n_channels))
    n_missing = 0
    for chunk in contents.chunks(progress):
        is_finite = np.isfinite(chunk.samples)
        samples = np.where(is_finite, chunk.samples, 0)
        n_missing += int((~is_finite).sum())
        largest = np.maximum(largest, np.abs(samples).max(axis=0))
        some = samples[::_SPREAD_STRIDE]
        spread = np.median(np.abs(some - np.median(some, axis=0)), axis=0)
        log_spreads += np.log(np.where(spread > 0, spread, 1))
        n_spreads += spread > 0
    if largest.max(initial=0) > _LARGEST_VALUE:
        raise InputError(
            "The signal has values that are too large for EDF. Export to a file that ends in .nwb."
        )
    if n_missing:
        contents.notes.append(f"EDF cannot say 'no value', so {n_missing:,} missing values are zeros.")

    # Three digits, and at most five decimals, fit the header's eight characters.
    exponents = np.floor(np.log10(np.where(largest > 0, largest, 1)))
    steps = 10 ** np.maximum(exponents - 2, -5)
    limits: Floats = np.minimum((np.floor(largest / steps) + 1) * steps, _LARGEST_VALUE)

    usual_spread = np.exp(log_spreads / np.maximum(n_spreads, 1))
    is_coarse = (n_spreads > 0) & (limits / _DIGITAL_MAX * _COARSE_STEPS > usual_spread)
    if is_coarse.any():
        names = listed([info.channel_names[column] for column in np.flatnonzero(is_coarse)])
        contents.notes.append(
            f"EDF's 16 bits are coarse for {names}, whose largest values dwarf the usual ones. NWB keeps "
            "every value."
        )
    return limits


def _records(
    contents: RunContents, limits: Floats, per_record: int, progress: Progress
) -> Iterator[NDArray[np.int16]]:
    """The records' samples, without end: zeros in the gaps, and after the signal."""
    record = np.zeros((per_record, len(limits)), "<i2")
    start = 0
    for chunk in contents.chunks(progress):
        scaled = np.where(np.isfinite(chunk.samples), chunk.samples, 0) * (_DIGITAL_MAX / limits)
        samples = np.round(scaled)
        at = chunk.start_sample
        while len(samples):
            if at >= start + per_record:
                yield record
                record = np.zeros_like(record)
                start = start + per_record
                continue
            part = samples[: start + per_record - at]
            record[at - start :][: len(part)] = part
            samples = samples[len(part) :]
            at = at + len(part)
    while True:
        yield record
        record = np.zeros_like(record)


class _AnnotationTrack:
    """Every record has the same room. An annotation goes into its own record, or as near as there is room."""

    def __init__(self, contents: RunContents, n_records: int, record_s: float) -> None:
        self._n_records, self._record_s = n_records, record_s
        self._n_bytes_left = longest = 0
        for _, entry in _annotations(contents, n_records * record_s):
            self._n_bytes_left += len(entry)
            longest = max(longest, len(entry))
        self._mean_bytes = math.ceil(self._n_bytes_left / n_records)
        self.n_bytes = (_TIME_KEEPING_BYTES + longest + self._mean_bytes + 1) // 2 * 2
        self._entries = _annotations(contents, n_records * record_s)
        self._next = next(self._entries, None)

    def record(self, number: int) -> bytes:
        content = f"{_number(number * self._record_s, '+')}\x14\x14\0".encode()
        while self._next and len(content) + len(entry := self._next[1]) <= self.n_bytes:
            is_due = self._next[0] < (number + 1) * self._record_s
            if not is_due and self._n_bytes_left <= self._mean_bytes * (self._n_records - number - 1):
                break
            content += entry
            self._n_bytes_left -= len(entry)
            self._next = next(self._entries, None)
        return content.ljust(self.n_bytes, b"\0")


def _annotations(contents: RunContents, end_s: float) -> Iterator[tuple[float, bytes]]:
    for time_s, length_s, text in heapq.merge(
        ((row["time_s"], row["end_s"] - row["time_s"], row["state"]) for row in contents.states()),
        ((row["time_s"], 0, f"trigger {row['rule']}: {row['outcome']}") for row in contents.triggers()),
        ((row["time_s"], 0, str(row.get("text", ""))) for row in contents.markers()),
        _gaps(contents, end_s),
    ):
        length = f"\x15{_number(length_s)}" if length_s else ""
        text = printable(text)[:_MAX_ANNOTATION_CHARACTERS].strip() or "marker"
        yield time_s, f"{_number(time_s, '+')}{length}\x14{text}\x14\0".encode()


def _gaps(contents: RunContents, end_s: float) -> Iterator[tuple[float, float, str]]:
    if signal := contents.signal:
        rate_hz, n_missing = signal.info.rate_hz, 0
        for gap in signal.gaps:
            yield (gap.index + n_missing) / rate_hz, gap.n_missing / rate_hz, "no signal"
            n_missing += gap.n_missing
        if end_s - signal.duration_s > 0.5 / rate_hz:
            yield signal.duration_s, end_s - signal.duration_s, "no signal"


def _header(
    contents: RunContents,
    details: Details,
    info: StreamInfo,
    limits: Floats,
    n_records: int,
    record_s: float,
    per_record: int,
    n_annotation_bytes: int,
) -> bytes:
    # X is EDF+'s word for unknown, and the first of January 1985 goes with it.
    date, day, time = "X", "01.01.85", "00.00.00"
    if start := details.start:
        day, time = start.strftime("%d.%m.%y"), start.strftime("%H.%M.%S")
        if has_date(start):
            date = f"{start.day:02}-{_MONTHS[start.month - 1]}-{start.year}"
    equipment = f"rtcfc_{__version__}"
    if contents.layout.source.simulated:
        equipment += " simulated"
    animal = _ascii(details.animal or "X").replace(" ", "_")[:60]
    n = info.n_channels

    def signals(values: Sequence[object], of_annotations: object, width: int) -> list[tuple[object, int]]:
        return [(value, width) for value in (*values, of_annotations)]

    fields = [
        (0, 8),
        (f"{animal} {details.sex if details.sex in ('M', 'F') else 'X'} X X", 80),
        (f"Startdate {date} X X {equipment}", 80),
        (day, 8),
        (time, 8),
        (256 * (n + 2), 8),
        ("EDF+C", 44),
        (n_records, 8),
        (_number(record_s), 8),
        (n + 1, 4),
        *signals(_labels(info.channel_names), "EDF Annotations", 16),
        *signals([""] * n, "", 80),
        *signals([_UNITS.get(unit, unit) for unit in info.units], "", 8),
        *signals([_number(-limit) for limit in limits], -1, 8),
        *signals([_number(limit) for limit in limits], 1, 8),
        *signals([-_DIGITAL_MAX] * n, -_DIGITAL_MAX - 1, 8),
        *signals([_DIGITAL_MAX] * n, _DIGITAL_MAX, 8),
        *signals([contents.signal_description] * n, "", 80),
        *signals([per_record] * n, n_annotation_bytes // 2, 8),
        *signals([""] * n, "", 32),
    ]
    return "".join(_ascii(str(value))[:width].ljust(width) for value, width in fields).encode()


def _labels(names: Sequence[str]) -> list[str]:
    """Sixteen ASCII characters. Names that this makes alike get their place."""
    short = [_ascii(name)[:16].strip() for name in names]
    is_unique = [short.count(label) == 1 and label != "EDF Annotations" for label in short]
    return [label if is_unique[place] else f"{label[:11]}_{place}" for place, label in enumerate(short)]


def _ascii(text: str) -> str:
    letters = (
        each for each in unicodedata.normalize("NFKD", printable(text)) if not unicodedata.combining(each)
    )
    return "".join(each if each.isascii() else "_" for each in letters)


def _number(value: float, sign: str = "") -> str:
    return f"{value:{sign}.6f}".rstrip("0").rstrip(".")
