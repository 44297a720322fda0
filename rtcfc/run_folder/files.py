"""Files that stay whole through a crash or a full disk, and cells that stay text in a spreadsheet."""

import json
import math
from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from rtcfc_streams.growing_file import GrowingFile

FORMAT_VERSION = 1
FINAL_SUMMARY = "summary.final.json"
"""Takes the last summary if another program holds summary.json open, and replaces it when it can."""
_MAX_PENDING_BYTES = 64_000_000
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


class LineFile:
    """Appends whole lines. What the disk refuses waits in memory, up to a limit, for the next `flush`."""

    def __init__(self, path: Path, header: str = "") -> None:
        self.path = path
        self.dropped = 0
        self._file = GrowingFile(path, has_header=path.suffix == ".csv")
        self._pending = bytearray(header.encode())

    def add(self, lines: str | bytes) -> None:
        content = lines.encode(errors="replace") if isinstance(lines, str) else lines
        if len(self._pending) < _MAX_PENDING_BYTES:
            self._pending += content
        else:
            self.dropped += content.count(b"\n")

    def flush(self, *, is_last: bool = False) -> None:
        self._file.check(is_last=is_last)
        self._file.append(bytes(self._pending))
        self._pending.clear()

    def sync(self) -> None:
        self._file.sync()

    def close(self) -> None:
        self.dropped += self._pending.count(b"\n")
        self._file.close()


def replace_json(path: Path, content: object, indent: int | None = 1) -> None:
    """Replace a file with JSON. With no `indent` it is five times as fast."""
    replace_text(path, as_json(content, indent) + "\n")


def replace_text(path: Path, text: str) -> None:
    """Replace a file so that a reader sees the old one or the new one, never a part."""
    draft = path.with_name(path.name + ".tmp")
    try:
        draft.write_text(text, encoding="utf-8", errors="replace")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def as_json(content: object, indent: int | None = None) -> str:
    """Strict JSON, in which NaN is null."""
    try:
        return json.dumps(content, allow_nan=False, indent=indent)
    except (ValueError, TypeError):
        return json.dumps(_plain(content), indent=indent, default=str)


def _plain(content: Any) -> Any:
    if hasattr(content, "tolist"):
        content = content.tolist()
    if isinstance(content, dict):
        return {key: _plain(value) for key, value in content.items()}
    if isinstance(content, list | tuple):
        return [_plain(value) for value in content]
    return None if isinstance(content, float) and not math.isfinite(content) else content


@lru_cache(maxsize=65_536)
def text_cell(text: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running the text as a formula."""
    if text.startswith(_FORMULA_STARTS):
        text = "'" + text
    return '"' + text.replace('"', '""') + '"' if any(mark in text for mark in ',;"\r\n') else text


def cell_text(cell: str) -> str:
    """Undoes the apostrophe of `text_cell`."""
    return cell[1:] if cell.startswith("'") and cell[1:].startswith(_FORMULA_STARTS) else cell


def csv_line(values: Iterable[object]) -> str:
    """No value, as None or NaN, is an empty cell."""
    return ",".join(map(_cell, values)) + "\n"


def _cell(value: object) -> str:
    if isinstance(value, str):
        return text_cell(value)
    if isinstance(value, float):
        return f"{value:.10g}" if math.isfinite(value) else ""
    return "" if value is None else str(value)
