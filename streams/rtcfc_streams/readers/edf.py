"""EDF, EDF+, BDF and BDF+, a few records at a time. (edfio holds a whole BDF file in memory.)"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, time
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import UNKNOWN_DATE, has_date, later_by, valid_datetime
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Gap, Marker
from rtcfc_streams.readers.arrays import read_items
from rtcfc_streams.readers.contents import Contents, NoSignal, Part, chosen_by_rate
from rtcfc_streams.readers.request import Request
from rtcfc_streams.text import decode

_BYTES_PER_SAMPLE = {b"0": 2, b"\xffBIOSEMI": 3}
_SIGNAL_FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "filters": 80,
    "per_record": 8,
    "reserved": 32,
}
_ANNOTATION = re.compile(rb"([+-][\d.]+)(?:\x15([\d.]*))?\x14([^\0]*)")
_SCAN_BYTES = 1 << 21


class Annotation(NamedTuple):
    time_s: float
    duration_s: float
    text: str


@dataclass(frozen=True)
class _Signal:
    label: str
    unit: str
    gain: float
    offset: float
    per_record: int
    first: int
    """Its place in a record, in samples."""

    @property
    def is_annotations(self) -> bool:
        return self.label in ("EDF Annotations", "BDF Annotations")


@dataclass(frozen=True)
class _Records:
    path: Path
    header_bytes: int
    sample_bytes: int
    n_values: int

    @property
    def record_bytes(self) -> int:
        return self.n_values * self.sample_bytes

    def raw(self, first: int, last: int) -> NDArray[np.uint8]:
        """Shaped (records, values, bytes)."""
        offset = self.header_bytes + first * self.record_bytes
        raw = read_items(self.path, np.uint8, offset, (last - first) * self.record_bytes)
        return raw.reshape(-1, self.n_values, self.sample_bytes)

    def read(self, signals: list[_Signal], start: int, stop: int) -> NDArray[Any]:
        """Samples of neighbouring signals that share a rate."""
        first, per_record = signals[0].first, signals[0].per_record
        raw = self.raw(start // per_record, -(-stop // per_record))
        raw = raw[:, first : first + per_record * len(signals)]
        values = raw[..., -2:].view("<i2")[..., 0]
        if self.sample_bytes == 3:
            values = values.astype(np.int32) << 8 | raw[..., 0]
        rows = values.reshape(-1, len(signals), per_record).swapaxes(1, 2).reshape(-1, len(signals))
        return rows[start % per_record :][: stop - start]


def read_annotations(request: Request) -> tuple[datetime | None, list[Annotation]]:
    """When the file begins, and its annotations timed from then. The file need hold no signal."""
    header, signals, records = _read_header(request)
    n_records = request.count_whole(request.path, records.header_bytes, records.record_bytes)
    start_s, _, annotations = _annotations(records, signals, n_records, _number(_text(header[244:252])))
    # With no signal, a writer may begin with its first annotation instead of the record's start.
    if all(signal.is_annotations for signal in signals):
        start_s = 0.0
    began_at = later_by(_clock_zero(header), start_s)
    return began_at, [each._replace(time_s=each.time_s - start_s) for each in annotations]


def _clock_zero(header: bytes) -> datetime | None:
    """The header's start, as dd.mm.yy and hh.mm.ss. Midnight on the unknown date means that it has none."""
    fields = re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)", decode(header[168:184]))
    if not fields:
        return None
    day, month, year, hour, minute, second = map(int, fields.groups())
    year += 1900 if year >= UNKNOWN_DATE.year - 1900 else 2000
    stated = valid_datetime(year, month, day, hour, minute, second)
    if stated and not has_date(stated) and stated.time() == time():
        return None
    return stated


def _read_header(request: Request) -> tuple[bytes, list[_Signal], _Records]:
    with request.path.open("rb") as file:
        header = file.read(256)
        sample_bytes = _BYTES_PER_SAMPLE.get(header[:8].strip(b" \0"))
        if sample_bytes is None or len(header) < 256:
            raise ValueError("it does not begin with an EDF or BDF header")
        n_signals = int(_text(header[252:256]))
        request.check_channel_count(n_signals)
        signals = list(_signals(file.read(256 * n_signals), n_signals))
    n_values = sum(each.per_record for each in signals)
    return header, signals, _Records(request.path, 256 * (n_signals + 1), sample_bytes, n_values)


def load(request: Request) -> Contents:
    path = request.path
    header, signals, records = _read_header(request)
    n_declared = int(_text(header[236:244]))
    record_s = _number(_text(header[244:252]))
    if record_s <= 0 or all(signal.is_annotations for signal in signals):
        raise NoSignal(f"{path} holds no sampled signal. Give the file with the LFP or EEG in it.")
    n_records = request.count_whole(path, records.header_bytes, records.record_bytes)
    if n_records < n_declared:
        raise InputError(
            f"{path} is cut short: it holds {n_records} of the {n_declared} records that its header "
            "promises. Copy it again. If no whole copy exists, set the header's number of records "
            "(8 characters from byte 236) to -1, and what is there will be read."
        )
    if 0 <= n_declared < n_records:
        request.note(f"The header promises {n_declared} records, but there are {n_records}. All were read.")

    contents = Contents("BDF" if records.sample_bytes == 3 else "EDF", [], clock_zero=_clock_zero(header))
    start_s, pauses, annotations = _annotations(records, signals, n_records, record_s)
    contents.markers = [Marker(each.time_s, each.text) for each in annotations]
    if not header[192:236].startswith((b"EDF+D", b"BDF+D")):
        pauses = []
    for (per_record, is_annotations), group in groupby(signals, lambda s: (s.per_record, s.is_annotations)):
        if not is_annotations:
            together = list(group)
            rate_hz = per_record / record_s
            part = Part(
                [signal.label for signal in together],
                rate_hz,
                n_records * per_record,
                partial(records.read, together),
                [signal.unit for signal in together],
                [signal.gain for signal in together],
                [signal.offset for signal in together],
                list(_gaps(pauses, per_record, rate_hz)),
                start_s,
            )
            contents.parts.append(part)
    contents.parts = chosen_by_rate(contents.parts, request)
    return contents


def _text(raw: bytes) -> str:
    return decode(raw).strip(" \0")


def _number(text: str) -> float:
    return float(text.replace(",", "."))


def _signals(header: bytes, n_signals: int) -> Iterator[_Signal]:
    if len(header) < 256 * n_signals:
        raise EOFError("it ends within its header")
    first = 0
    for index in range(n_signals):
        fields, at = {}, 0
        for name, width in _SIGNAL_FIELDS.items():
            fields[name] = _text(header[at + index * width : at + (index + 1) * width])
            at += width * n_signals
        low, high, digital_low, digital_high = (
            _number(fields[f"{scale}_{end}"]) for scale in ("physical", "digital") for end in ("min", "max")
        )
        unit = fields["unit"]
        per_record = int(fields["per_record"])
        if per_record < 0:
            raise ValueError(f"a record cannot hold {per_record} samples")
        if low == high or digital_low == digital_high:
            yield _Signal(fields["label"], "", 1.0, 0.0, per_record, first)
        else:
            gain = (high - low) / (digital_high - digital_low)
            yield _Signal(fields["label"], unit, gain, low - gain * digital_low, per_record, first)
        first += per_record


def _annotations(
    records: _Records, signals: list[_Signal], n_records: int, record_s: float
) -> tuple[float, list[tuple[int, float]], list[Annotation]]:
    """When the first record starts, the time lost so far at each record where it grows, and the rest."""
    tracks = [slice(each.first, each.first + each.per_record) for each in signals if each.is_annotations]
    start_s = 0.0
    lost_s = 0.0
    pauses = []
    found = []
    block = max(1, _SCAN_BYTES // records.record_bytes)
    for first in range(0, n_records if tracks else 0, block):
        for index, record in enumerate(records.raw(first, min(first + block, n_records)), first):
            entries = _ANNOTATION.findall(b"\0".join(record[track].tobytes() for track in tracks))
            for onset, length, texts in entries:
                found += [
                    Annotation(float(onset), float(length or 0), decode(text))
                    for text in texts.split(b"\x14")
                    if text
                ]
            # A record's first entry says when it starts.
            if entries and index == 0:
                start_s = float(entries[0][0])
            elif entries and (late_s := float(entries[0][0]) - start_s - index * record_s) > lost_s + 1e-6:
                lost_s = late_s
                pauses.append((index, lost_s))
    return start_s, pauses, found


def _gaps(pauses: list[tuple[int, float]], per_record: int, rate_hz: float) -> Iterator[Gap]:
    n_lost = 0
    for record, lost_s in pauses:
        if (n_missing := round(lost_s * rate_hz) - n_lost) > 0:
            n_lost += n_missing
            yield Gap(record * per_record, n_missing, n_missing)
