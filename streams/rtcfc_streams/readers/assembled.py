"""Turns what any reader found into one recording: one rate, one timeline, voltages in µV."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from math import inf, isclose, isfinite
from pathlib import Path

import numpy as np

from rtcfc_streams.clock_text import DAY_S, later_by
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MICROVOLTS, Gap, Marker, Samples, StreamInfo, microvolts_per, unique_names
from rtcfc_streams.readers.contents import Contents, NoSignal, Part, ReadRows, SeparateRecordings
from rtcfc_streams.readers.request import Request
from rtcfc_streams.readers.resample import on_timeline_of
from rtcfc_streams.recording import Recording
from rtcfc_streams.text import listed

MAX_GAP_DAYS = 30
_MAX_UPSAMPLED_HZ = 40_000
"""A voltage that is faster than any amplifier's wide band is sound, and does not set the rate."""
_LONGEST_FILTER_DELAY_S = 0.02


@contextlib.contextmanager
def refusing_damage(path: Path, format_name: str) -> Iterator[None]:
    """File libraries answer a damaged file with almost any exception, so all of them become one refusal."""
    try:
        yield
    except (InputError, SeparateRecordings):
        raise
    except (PermissionError, FileNotFoundError) as error:
        problem = f"{error.filename or path}: {error.strerror or error}"
        raise InputError(f"Cannot read {problem}. Check that it is there and may be read.") from error
    except MemoryError as error:
        raise InputError(f"{path} is damaged or does not fit in memory. Split it into parts.") from error
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {format_name}: it is cut short, damaged or of another type "
            f"({type(error).__name__}: {str(error)[:200]}). Copy or export it again."
        ) from error


class AssembledRecording(Recording):
    """A file's contents on the timeline of its main part, with a note for whatever had to be adjusted."""

    def __init__(self, contents: Contents, request: Request) -> None:
        self._path = request.path
        self.is_date_ambiguous = contents.is_date_ambiguous
        parts = [part for part in contents.parts if part.n_samples > 0]
        if not parts:
            raise NoSignal(f"{request.path} holds no samples. Copy or export it again.")
        main = _timeline(parts, contents.first_part_leads)
        rate_hz = _rate_hz(main, request)
        _check_gaps(main, rate_hz, request)
        # A corrected rate says that the file's clock ran wrong, so everything timed by it is corrected too.
        speed = rate_hz / (main.rate_hz or rate_hz)
        info = _describe(contents, parts, rate_hz, speed, request)
        if not isclose(speed, 1):
            request.note(f"The file says {main.rate_hz:.10g} Hz; {rate_hz:.10g} Hz is used, as you asked.")
        if short := _shorter_than(main, parts, info.channel_names):
            request.note(f"Recorded for only a part of the time, and NaN for the rest: {listed(short)}.")
        self._readers = [on_timeline_of(main, replace(part, read=_calibrated(part))) for part in parts]
        markers = [
            Marker((marker.time_s - main.start_s) / speed, marker.text)
            for marker in contents.markers
            if isfinite(marker.time_s)
        ]
        super().__init__(
            info,
            main.n_samples,
            format_name=contents.format_name,
            gaps=main.gaps,
            markers=markers,
            notes=request.notes,
            began_at=later_by(contents.clock_zero, main.start_s),
        )

    def _read(self, start: int, stop: int) -> Samples:
        with refusing_damage(self._path, self.format_name):
            pieces = [read(start, stop) for read in self._readers]
            if any(len(piece) != stop - start for piece in pieces):
                raise EOFError(f"it ends before sample {stop}")
            return pieces[0] if len(pieces) == 1 else np.hstack(pieces)


def _describe(
    contents: Contents, parts: list[Part], rate_hz: float, speed: float, request: Request
) -> StreamInfo:
    labels = [label for part in parts for label in part.labels]
    request.check_channel_count(len(labels))
    names = unique_names(labels, len(labels))
    units = [MICROVOLTS if microvolts_per(unit) else unit for part in parts for unit in _units(part)]

    rates_hz = [part.rate_hz * speed if part.rate_hz else rate_hz for part in parts for _ in part.labels]
    rates_hz = [rate_hz if isclose(own_hz, rate_hz) else own_hz for own_hz in rates_hz]
    for other_hz in sorted(set(rates_hz) - {rate_hz}):
        resampled = [name for name, own_hz in zip(names, rates_hz, strict=True) if own_hz == other_hz]
        request.note(f"Resampled from {other_hz:.10g} Hz to {rate_hz:.10g} Hz: {listed(resampled)}.")
    if contents.native_rates_hz:
        rates_hz = [native_hz * speed for native_hz in contents.native_rates_hz]

    depth_order = tuple(names[index] for index in contents.depth_order)
    if depth_order == names:
        depth_order = ()
    if depth_order:
        request.note(
            f"The header orders the sites as {listed(depth_order)}. The depth profile follows that, "
            "unless channel_order is set."
        )
    name = contents.name or request.path.resolve().stem
    return StreamInfo(name, rate_hz, names, tuple(units), tuple(rates_hz), contents.simulated, depth_order)


def _units(part: Part) -> list[str]:
    units = [part.units] * len(part.labels) if isinstance(part.units, str) else part.units
    return [unit.strip() for unit in units]


def _timeline(parts: list[Part], first_part_leads: bool) -> Part:
    """The times of the longest voltage, at the rate of the fastest, so that no EMG loses its spectrum."""
    voltages = [part for part in parts if any(not unit or microvolts_per(unit) for unit in _units(part))]
    voltages = voltages or parts
    lead = (
        parts[0] if first_part_leads else max(voltages, key=lambda part: round(part.end_s - part.start_s, 6))
    )
    rates_hz = [part.rate_hz for part in voltages if part.rate_hz and part.rate_hz <= _MAX_UPSAMPLED_HZ]
    if not lead.rate_hz or max(rates_hz, default=0) < 1.01 * lead.rate_hz:
        return lead
    ratio = max(rates_hz) / lead.rate_hz
    firsts, ticks = (np.ceil(edges * ratio - 1e-6).astype(np.int64) for edges in lead.runs())
    lost = np.maximum(np.diff(ticks - firsts), 1)
    gaps = [
        Gap(int(index), int(n_missing), gap.clock_step * ratio)
        for index, n_missing, gap in zip(firsts[1:], lost, lead.gaps, strict=True)
    ]
    return replace(lead, rate_hz=max(rates_hz), n_samples=round(lead.n_samples * ratio), gaps=gaps)


def _check_gaps(main: Part, rate_hz: float, request: Request) -> None:
    for gap in main.gaps:
        if gap.n_missing / rate_hz > MAX_GAP_DAYS * DAY_S:
            raise InputError(
                f"The times in {request.path} leap by more than {MAX_GAP_DAYS} days at sample {gap.index}. "
                "The file is damaged, or joins separate recordings. Copy it again, or split it there."
            )


def _shorter_than(main: Part, parts: list[Part], names: tuple[str, ...]) -> list[str]:
    """The channels that start later than the main part, or end earlier."""
    margin_s = max(_LONGEST_FILTER_DELAY_S, 2 / min(part.rate_hz or 1.0 for part in parts))
    per_channel = [part for part in parts for _ in part.labels]
    return [
        name
        for name, part in zip(names, per_channel, strict=True)
        if part.start_s > main.start_s + margin_s or part.end_s < main.end_s - margin_s
    ]


def _rate_hz(main: Part, request: Request) -> float:
    rate_hz = request.rate_hz or main.rate_hz
    if rate_hz is None or not 0 < rate_hz < inf:
        problem = f"{request.path} does not state its sampling rate. Give it with --rate HZ."
        raise InputError(" ".join([problem, *request.notes]))
    return float(rate_hz)


def _calibrated(part: Part) -> ReadRows:
    to_microvolts = np.array([microvolts_per(unit) or 1.0 for unit in _units(part)])
    gains = np.asarray(part.gains, float) * to_microvolts
    offsets = np.asarray(part.offsets, float) * to_microvolts
    if not (np.isfinite(gains).all() and np.isfinite(offsets).all()):
        raise ValueError("its scale is not a number")

    def read(start: int, stop: int) -> Samples:
        stored = part.read(start, stop)
        # An offset cancels leading digits, which float32 cannot spare.
        dtype = np.float64 if offsets.any() else np.result_type(stored.dtype, np.float32)
        with np.errstate(all="ignore"):
            values: Samples = np.multiply(stored, gains.astype(dtype), dtype=dtype, order="C")
        return values + offsets if offsets.any() else values

    return read
