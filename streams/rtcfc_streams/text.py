"""Text as people save and type it: decoding it, showing it safely, and guessing what a typo meant."""

import codecs
import contextlib
import locale
import re
from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from os import PathLike
from pathlib import Path
from typing import TextIO

from rtcfc_streams.errors import InputError

_SNIFF_BYTES = 65_536
_MAX_LISTED = 12
_MAX_CHOICES = 24
# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]
# A word with no Latin letter in it, or UTF-8's accents amid other bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]")


def read_text(path: str | PathLike[str]) -> str:
    """The whole file, with every line ending as `\\n` and no byte-order mark."""
    with open_text(path) as file:
        return file.read().lstrip("\ufeff").rstrip("\x1a")


@contextlib.contextmanager
def open_text(path: str | PathLike[str]) -> Iterator[TextIO]:
    """Like `read_text`, for a file that is too long to hold in memory."""
    path = Path(path)
    try:
        with path.open(encoding=_encoding_of(path)) as file:
            yield file
    except UnicodeError as error:
        raise InputError(f"{path} is not valid text ({error}). Save it again as UTF-8.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None


def decode(raw: bytes) -> str:
    """A text field of a binary file, for which no encoding is declared."""
    try:
        return raw.decode("utf-8")
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")


def printable(text: str) -> str:
    """The text with spaces for its control characters, so that it cannot steer a terminal."""
    return "".join(character if character.isprintable() else " " for character in text)


def listed(names: Sequence[str]) -> str:
    """Names for a message. Of many, the first few stand for the rest."""
    more = f" and {len(names) - _MAX_LISTED} more" if len(names) > _MAX_LISTED else ""
    return ", ".join(names[:_MAX_LISTED]) + more


def counted(number: int, noun: str) -> str:
    """Such as `1 channel` or `4 channels`."""
    return f"{number} {noun}" if number == 1 else f"{number} {noun}s"


def nearest(word: str, known: Sequence[str]) -> str:
    """A sentence that helps with a misspelt `word`."""
    by_lower_case = {name.lower(): name for name in known}
    if matches := get_close_matches(word.lower(), by_lower_case, n=1):
        return f"Did you mean {by_lower_case[matches[0]]!r}?"
    ending = ", …" if len(known) > _MAX_CHOICES else "."
    return f"Choose from: {', '.join(known[:_MAX_CHOICES])}{ending}"


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(_SNIFF_BYTES)
        for mark, encoding in _MARKS:
            if head.startswith(mark):
                return encoding
        if b"\0" in head:
            return _unmarked_utf16(path, head)
        file.seek(0)
        try:
            for _ in codecs.iterdecode(iter(lambda: file.read(1 << 20), b""), "utf-8"):
                pass
        except UnicodeError:
            return _legacy_encoding(path, head)
    return "utf-8"


def _unmarked_utf16(path: Path, head: bytes) -> str:
    """Digits and Latin letters leave every second byte of UTF-16 zero."""
    for encoding, high, low in [("utf-16-le", head[1::2], head[::2]), ("utf-16-be", head[::2], head[1::2])]:
        if high.count(0) > len(high) / 2 and low.count(0) <= len(low) / 20:
            return encoding
    raise InputError(f"{path} is not a text file. Check the path, or save it again as plain text (UTF-8).")


def _legacy_encoding(path: Path, head: bytes) -> str:
    """A file does not name its code page. This computer's own is the likeliest, then Western Europe's."""
    if codecs.lookup(own := locale.getencoding()).name not in ("utf-8", "ascii", "cp1252"):
        with contextlib.suppress(UnicodeError):
            codecs.getincrementaldecoder(own)().decode(head)
            return own
    if foreign := _NOT_WESTERN.search(head):
        line = head.count(b"\n", 0, foreign.start()) + 1
        raise InputError(
            f"{path} is not UTF-8, and its encoding cannot be told from the text in line {line}. "
            "Save it again as UTF-8."
        )
    with contextlib.suppress(UnicodeError):
        head.decode("cp1252")
        return "cp1252"
    return "latin-1"
