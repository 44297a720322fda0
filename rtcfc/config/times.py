"""Times of day, as the configuration states them."""

import re
from datetime import datetime, timedelta
from typing import Annotated

from pydantic import BeforeValidator


def as_time_of_day(value: object) -> str:
    """Written as "09:00" or "09:00:30". TOML has times of its own, which `str` writes in that way."""
    parts = re.fullmatch(r"(\d?\d)[:.h](\d\d)(?::(\d\d))?\s*([ap]m)?", str(value).strip().lower())
    if parts and not isinstance(value, float):
        hours, minutes, seconds = (int(part or 0) for part in parts.groups()[:3])
        if parts[4] and hours <= 12:
            hours = hours % 12 + 12 * (parts[4] == "pm")
        if minutes < 60 and seconds < 60 and (hours, minutes, seconds) <= (24, 0, 0):
            return f"{hours:02}:{minutes:02}:{seconds:02}" if seconds else f"{hours:02}:{minutes:02}"
    raise ValueError(f'{value!r} is not a time of day. Write it as "09:00" or "21:30"')


TimeOfDay = Annotated[str, BeforeValidator(as_time_of_day)]


def next_occurrence(time_of_day: str, after_unix_s: float) -> float:
    """When this computer's clock next shows `time_of_day`, in Unix time. It follows summer time."""
    hours, minutes, seconds = map(int, f"{time_of_day}:0".split(":")[:3])
    midnight = datetime.fromtimestamp(after_unix_s).replace(hour=0, minute=0, second=0, microsecond=0, fold=0)
    moment = midnight + timedelta(hours=hours, minutes=minutes, seconds=seconds)
    while moment.timestamp() <= after_unix_s:
        moment += timedelta(days=1)
    return moment.timestamp()
