"""Works out which columns of a hypnogram hold its starts, ends and durations, and in what unit."""

import numpy as np
from numpy.typing import NDArray

from rtcfc.arrays import Floats
from rtcfc.scoring.hypnogram.sheet import Column, Sheet
from rtcfc_streams import InputError
from rtcfc_streams.clock_text import CLOCK, DAY_S, LEAST_UNIX_S, ClockReader

_LEAST_DAY = 30_000
"""A spreadsheet's number for a day in 1982."""
_LARGEST = 1e10
_ROLES = {
    "duration": {"duration", "dur", "length"},
    "end": {"end", "stop", "offset", "to", "until"},
    "start": {"start", "onset", "begin", "from"},
    "time": {"time", "times", "timestamp", "timestamps", "t"}
    | {"s", "sec", "second", "seconds", "min", "minutes"},
}
_UNITS_S = {
    0.001: "ms msec milliseconds",
    60: "min mins minute minutes",
    3600: "h hr hrs hour hours",
    1: "s sec seconds",
}


def time_columns(
    sheet: Sheet, columns: list[Column], states: NDArray[np.str_], duration_s: float
) -> dict[str, Column]:
    """Which columns hold the start, and the end or the duration."""
    timed = [each for each in columns if each.numbers is not None or CLOCK.search(each.cells[0])]
    roles: dict[str, Column] = {}
    # Seconds are preferred to a clock or a date, which do not say when the signal began.
    for column in sorted(timed, key=lambda each: each.numbers is None or not each.numbers[0] < _LEAST_DAY):
        if (role := role_by_name(column)) and (role != "time" or _is_monotonic(column)):
            roles.setdefault(role, column)
    # What is named as a limit and cannot be read must be refused later, not passed over.
    for column in columns:
        if (role := role_by_name(column)) in ("start", "end", "duration") and "date" not in column.words:
            roles.setdefault(role, column)
    time = roles.pop("time", None)
    if time and not roles:
        return {_role_of_only_time(sheet, time, states, duration_s): time}
    if time or "start" in roles or "end" in roles:
        return ({"start": time} if time else {}) | roles
    # Beside a state for each epoch, numbers that go up and down are a measure of something.
    may_be_unsorted = not rows_are_epochs(states)
    rest = [
        each
        for each in timed
        if not _is_counter(each) and (_rises(each) or (may_be_unsorted and not each.name))
    ]
    if roles:
        starts = [each for each in rest if each is not roles["duration"]]
        return roles | ({"start": starts[0]} if starts else {})
    if len(rest) == 1:
        if "epoch" in rest[0].words:
            return {}
        return {_role_of_only_time(sheet, rest[0], states, duration_s): rest[0]}
    if len(rest) > 1 and rest[0].numbers is not None and rest[1].numbers is not None:
        is_end = (rest[1].numbers >= rest[0].numbers).all()
        return {"start": rest[0], "end" if is_end else "duration": rest[1]}
    return dict(zip(("start", "end"), rest, strict=False))


def _role_of_only_time(sheet: Sheet, column: Column, states: NDArray[np.str_], duration_s: float) -> str:
    """A column whose name does not say holds starts, ends or durations. The signal's length may tell."""
    if column.numbers is None or column.numbers[0] > LEAST_UNIX_S or _counts_days(column):
        return "start"
    times_s = as_seconds(sheet, column)
    if times_s.min() <= 0 and len(np.unique(times_s)) > len(times_s) / 2:
        return "start"
    margin_s = min(times_s.min() / 2, 2)
    are_epochs = rows_are_epochs(states) and _is_monotonic(column)
    if _is_monotonic(column) and abs(times_s.max() - duration_s) <= margin_s:
        role = "end"
        if are_epochs and times_s.min() > 1.5 * np.median(abs(np.diff(times_s))):
            role = "start"
    elif abs(times_s.sum() - duration_s) <= 2 + duration_s / 500 and not are_epochs:
        role = "duration"
    elif are_epochs or (column.name and times_s.max() < duration_s):
        role = "start"
    else:
        raise InputError(
            f"In {sheet.path}, {sheet.name_of(column)} could say when each state starts, when it ends, or "
            "how long it lasts. Call it start_s, end_s or duration_s in a header row."
        )
    sheet.notes.append(
        f"Each number of {sheet.name_of(column)} was taken as the {role} of its row. "
        "A header that calls it start_s, end_s or duration_s settles that."
    )
    return role


def role_by_name(column: Column) -> str:
    """A key of `_ROLES`, or empty."""
    return next((role for role, words in _ROLES.items() if column.words & words), "")


def rows_are_epochs(states: NDArray[np.str_]) -> bool:
    """Rows that often repeat a state are epochs. Else each row is a bout."""
    return bool(np.sum(states[1:] == states[:-1]) > len(states) / 4)


def _is_monotonic(column: Column) -> bool:
    """Whether it is mostly in order. A mistyped time is refused later, and rows may have been sorted."""
    if column.numbers is None:
        return True
    steps = np.diff(np.nan_to_num(column.numbers, posinf=0, neginf=0))
    is_sorted = max(np.sum(steps > 0), np.sum(steps < 0)) >= 0.8 * len(steps)
    return bool(is_sorted or ("time" in column.words and len(set(column.cells)) > len(steps) / 2))


def _counts_days(column: Column) -> bool:
    """Whether it holds a spreadsheet's dates or times that have lost their format."""
    numbers = column.numbers
    if numbers is None or len(numbers) < 2 or not (abs(numbers) < _LARGEST).all() or _unit_s(column):
        return False
    return bool(0 < np.median(np.diff(numbers)) < 0.05 and (numbers[0] > _LEAST_DAY or numbers.max() < 3))


def _unit_s(column: Column) -> float | None:
    return next((unit_s for unit_s, words in _UNITS_S.items() if column.words & set(words.split())), None)


def _rises(column: Column) -> bool:
    return column.numbers is None or bool((np.diff(column.numbers) > 0).all())


def _is_counter(column: Column) -> bool:
    numbers = column.numbers
    return numbers is not None and len(numbers) > 2 and bool(np.mean(np.diff(numbers) == 1) > 0.8)


def epoch_numbers(columns: list[Column], n_rows: int) -> Floats:
    """Each row's epoch, from 0. A column that counts epochs shows where some were left out."""
    for column in columns:
        numbers = column.numbers
        if numbers is None or not (abs(numbers) < _LARGEST).all():
            continue
        if _rises(column) and (_is_counter(column) or "epoch" in column.words):
            return np.asarray(numbers - min(numbers[0], 1))
    return np.arange(n_rows, dtype=float)


def as_seconds(sheet: Sheet, column: Column) -> Floats:
    """A column of times in seconds, whatever it counts from."""
    if column.numbers is None:
        times_s = ClockReader()(column.cells)
        times_s = times_s % DAY_S if role_by_name(column) == "duration" else times_s
    elif column.words & {"sample", "samples", "epochs"} or (
        "epoch" in column.words and not column.words & _ROLES["time"] and column.numbers[0] == 1
    ):
        raise InputError(f"'{column.name}' in {sheet.path} is not in seconds. Convert it to seconds.")
    elif _counts_days(column) and role_by_name(column) != "duration":
        times_s = np.asarray((column.numbers - column.numbers[0] // 1) * DAY_S).round(2)
    else:
        times_s = np.asarray(column.numbers * (_unit_s(column) or 1))
    if not (is_time := abs(times_s) < _LARGEST).all():
        row = int(is_time.argmin())
        raise InputError(
            f"{sheet.place(row)} has {column.cells[row][:40]!r} for a time. Give a plain number of "
            "seconds, or hh:mm:ss."
        )
    return times_s


def holds_times_of_day(column: Column) -> bool:
    return column.numbers is None or _counts_days(column)
