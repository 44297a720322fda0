"""What a run does not know of its animal, and the user is asked for."""

import re
from dataclasses import dataclass
from datetime import datetime

from rtcfc_streams import InputError

_SPECIES = {"mouse": "Mus musculus", "rat": "Rattus norvegicus"}
_SEXES = {"m": "M", "male": "M", "f": "F", "female": "F", "u": "U", "unknown": "U", "o": "O", "other": "O"}
_PERIOD = r"P(\d+(\.\d+)?[YMWD])+"

QUESTIONS = {
    "animal": "The animal's name",
    "species": "Its species: mouse, rat or a Latin name",
    "sex": "Its sex: male, female or unknown",
    "age": "Its age, such as 90 days or 12 weeks",
    "start": "When the recording began, such as 2025-03-14 19:30",
}
"""By the name of the option."""


@dataclass(frozen=True)
class Details:
    """In NWB's spelling. None for what is not known."""

    animal: str | None = None
    species: str | None = None
    sex: str | None = None
    age: str | None = None
    start: datetime | None = None


def parse_detail(option: str, typed: str) -> str | datetime:
    """What the user typed for one of the `QUESTIONS`, in NWB's spelling. Raises InputError."""
    text = " ".join(typed.split())
    value: str | datetime | None = text
    if option == "species":
        is_latin = re.fullmatch(r"[a-z]+ [a-z]+", text.lower()) and not _SPECIES.keys() & text.lower().split()
        value = _SPECIES.get(text.lower()) or (text.capitalize() if is_latin else None)
    elif option == "sex":
        value = _SEXES.get(text.lower())
    elif option == "age":
        value = _age(text)
    elif option == "start":
        value = _start(text)
    if not value:
        question = QUESTIONS[option]
        raise InputError(f"--{option} cannot be {typed!r}. Give {question[0].lower()}{question[1:]}.")
    return value


def _age(text: str) -> str | None:
    """An ISO 8601 duration, or a range of two."""
    if found := re.fullmatch(r"(\d+(?:[.,]\d+)?) ?(d|days?|w|wks?|weeks?|mo|months?|y|years?)", text.lower()):
        return f"P{found[1].replace(',', '.')}{found[2][0].upper()}"
    if re.fullmatch(r"[pP]\d+", text):  # The postnatal day.
        return f"{text.upper()}D"
    return text.upper() if re.fullmatch(f"{_PERIOD}(/({_PERIOD})?)?", text.upper()) else None


def _start(text: str) -> datetime | None:
    """Without a zone, it is this computer's time."""
    try:
        start = datetime.fromisoformat(re.sub(r" (\d:)", r" 0\1", text))
        return (start if start.tzinfo else start.astimezone()) if ":" in text else None
    except (ValueError, OverflowError, OSError):
        return None
