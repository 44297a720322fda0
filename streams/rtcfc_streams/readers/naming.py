"""What people call rates, times and units in the files that they write themselves."""

import re

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import DAY_S
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import microvolts_per
from rtcfc_streams.readers.contents import Part, ReadRows
from rtcfc_streams.readers.request import Request
from rtcfc_streams.readers.stamps import analyze_stamps

RATE = (
    r"(?:sampl(?:e|ing)|samp|s|new)?[ _]?(?:rate|fs)|(?:sampl(?:e|ing)|samp|s)[ _]?freq(?:uency)?"
    r"|fsample|sf|sr"
)

SECONDS_PER_UNIT = {
    spelling: seconds
    for seconds, spellings in [
        (1.0, "s sec secs second seconds"),
        (1e-3, "ms msec millis millisecond milliseconds"),
        (1e-6, "us µs μs usec micros microsecond microseconds"),
        (1e-9, "ns nanoseconds"),
        (60.0, "min minutes"),
        (3600.0, "h hours"),
        (float(DAY_S), "days"),
    ]
    for spelling in spellings.split()
}
_TIME = re.compile(
    r"(?:t|ts|tt|tvec|(?:elapsed|date)?times?(?:stamps?|vec|vector|axis)?|zeit|temps|tiempo|tempo)"
)
_OTHER_UNIT = re.compile(r"[cm]?m/s(ec)?\^?[2²]?|°[CF]?|deg ?C?|%|[kK]?Hz|bpm|g|[pnuµμm]A|[cm]m|mmHg")
_SLOWEST_PLAUSIBLE_HZ = 50
"""Times with no unit that give a lower rate may be milliseconds, or a count."""
_FASTEST_PLAUSIBLE_HZ = 1e6
_LEAST_RAMP = 20
"""Fewer values than this may rise evenly by chance."""


def plain(name: str) -> str:
    """Its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", name.lower())


def is_unit(text: str) -> bool:
    return bool(microvolts_per(text) or _OTHER_UNIT.fullmatch(text) or text.lower() in SECONDS_PER_UNIT)


def split_unit(name: str) -> tuple[str, str]:
    """`CA1 (mV)` is the channel CA1 in mV. `CA1_mV` is in mV too, and keeps its name."""
    if (found := re.fullmatch(r"(.+?)\s*[(\[\uff08]\s*(.+?)\s*[)\]\uff09]", name)) and is_unit(found[2]):
        return found[1], found[2]
    if found := re.search(r"[_ ]([uµμm][vV])$", name):
        return name, found[1]
    return name, ""


def time_unit(name: str) -> str | None:
    """None unless this is the name of a time. The unit is "" where the name does not give it."""
    text = plain(name)
    # Without its separator, `time_s` would pass for `times`, which gives no unit.
    if _TIME.fullmatch(text) and not re.search(r"[\W_]s\W*$", name.lower()):
        return ""
    for unit in SECONDS_PER_UNIT:
        if text.endswith(unit) and _TIME.fullmatch(text.removesuffix(unit).removesuffix("in")):
            return unit
    return text if text in SECONDS_PER_UNIT and len(text) > 3 else None


def is_ramp(values: NDArray[np.float64]) -> bool:
    """Whether values rise in even steps, as a clock or a counter does and no signal."""
    if len(values) < _LEAST_RAMP:
        return False
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        usual = np.median(steps)
        # The steps are exact between gaps, or they are rounded and keep to one line. A slow wave bends.
        is_exact = np.mean(abs(steps - usual) <= usual / 10_000) > 0.9
        is_straight = np.ptp(values - np.linspace(values[0], values[-1], len(values))) <= 1.01 * usual
        return bool(usual > 0 and (steps >= 0).all() and (is_exact or is_straight))


def is_unnamed_time(values: NDArray[np.float64]) -> bool:
    """Whole numbers may as well count samples, or be a test signal."""
    return is_ramp(values) and bool((values != values.round()).any())


def is_behaviour(name: str) -> bool:
    """Such a channel is often interpolated from a slower sensor, and then starts as a ramp."""
    return bool(re.search(r"speed|veloc|posit|distance|angle|pupil|temperature", name, re.IGNORECASE))


def is_time_throughout(read: ReadRows, n_samples: int) -> bool:
    """Of the first column, by stretches from all over it. A few may have been spoilt by gaps."""
    starts = np.unique(np.linspace(0, max(n_samples - 1000, 0), 12).astype(int))
    first, *later = (read(start, min(start + 1000, n_samples))[:, 0].astype(float) for start in starts)
    if not is_unnamed_time(first):
        return False
    # In float32, a late time is too coarse to rise evenly. It still rises as far.
    keeps_pace = [abs((each[-1] - each[0]) / (first[-1] - first[0]) - 1) < 0.1 for each in later]
    return bool(sum(keeps_pace) >= len(later) / 2)


def split_off_times(part: Part, request: Request) -> None:
    """Many save a matrix with the times as its first column."""
    if len(part.labels) < 2 or part.n_samples < _LEAST_RAMP:
        return
    read = part.read
    second = part.read(0, min(part.n_samples, 1000))[:, 1].astype(float)
    if not is_ramp(second) and is_time_throughout(read, part.n_samples):
        request.note("The first column rises evenly, and was taken as the time.")
        name, *part.labels = (label or f"ch{index}" for index, label in enumerate(part.labels))
        part.units = part.units if isinstance(part.units, str) else part.units[1:]
        part.read = lambda start, stop: read(start, stop)[:, 1:]
        apply_times(part, lambda start, stop: read(start, stop)[:, 0], name, time_unit(name) or "", request)


def apply_times(part: Part, read: ReadRows, name: str, unit: str, request: Request) -> None:
    """Give the part the gaps of a time vector, and its rate if it has none."""
    stamps = analyze_stamps(read, part.n_samples, request)
    seconds = SECONDS_PER_UNIT.get(unit.lower())
    if seconds == DAY_S or (seconds is None and stamps.rate_hz > _FASTEST_PLAUSIBLE_HZ):
        request.note(f"'{name}' was taken to count days, as a spreadsheet's dates do.")
        first = read(0, 1).astype(float)
        seconds = 1.0
        stamps = analyze_stamps(
            lambda start, stop: (read(start, stop) - first) * DAY_S, part.n_samples, request
        )
    gaps = stamps.gaps(stamps.rate_hz, request)
    rate_hz: float | None = float(f"{stamps.rate_hz / (seconds or 1.0):.12g}")
    if seconds is None and stamps.rate_hz < _SLOWEST_PLAUSIBLE_HZ:
        rate_hz = None
        if not (request.rate_hz or part.rate_hz):
            raise InputError(
                f"In {request.path}, '{name}' rises by {1 / stamps.rate_hz:g} for each sample, and it is not "
                "clear whether those are seconds, milliseconds or a count. Call it time_s or time_ms, "
                "or give the sampling rate with --rate HZ."
            )
    if part.rate_hz and rate_hz and abs(rate_hz / part.rate_hz - 1) > 0.01 and not request.rate_hz:
        raise InputError(
            f"{request.path} states a rate of {part.rate_hz:g} Hz, but '{name}' gives {rate_hz:g} Hz. "
            "Give the right one with --rate HZ."
        )
    part.rate_hz = part.rate_hz or rate_hz
    part.gaps = gaps
