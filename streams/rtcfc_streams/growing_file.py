"""A file that is only appended to, and that outlasts a full disk and a drive that goes and comes back."""

import contextlib
import errno
import os
import time
from collections import deque
from io import FileIO
from pathlib import Path

MEMORY_S = 30.0
"""A drive that is pulled out loses what the system had not yet put on it."""
_MAX_REMEMBERED_BYTES = 32_000_000
_FILL_BYTES = 1_000_000


def is_full(error: OSError) -> bool:
    return error.errno in (errno.ENOSPC, errno.EFBIG, errno.EDQUOT)


class GrowingFile:
    """Takes each write whole or not at all. Nothing is buffered, so a killed process loses nothing.

    The latest writes are remembered, and made again if the file comes back without them. Where it lacks
    earlier ones too, `filler` takes the place of each value. With no filler the file holds lines.
    """

    def __init__(
        self, path: Path, *, filler: bytes = b"", has_header: bool = False, memory_s: float = MEMORY_S
    ) -> None:
        self._path = path
        self._filler = filler
        self._has_header = has_header
        self._memory_s = memory_s
        self._file: FileIO | None = None
        self._size = 0
        self._header = b""
        self._recent: deque[tuple[float, bytes]] = deque()
        self._n_recent_bytes = 0
        self._is_torn = False
        """A failed write has left a part of its data at the end."""
        self._is_stale = False
        """The open file is no longer the one at the path."""

    def append(self, data: bytes) -> None:
        file = self._ready_file()
        if not data:
            return
        self._is_torn = True
        try:
            _write(file, data)
        except OSError as error:
            self._is_stale = not is_full(error)
            with contextlib.suppress(OSError):
                self._cut(file)
            raise
        self._is_torn = False
        if self._has_header and not self._header:
            self._header = data.partition(b"\n")[0] + b"\n"
        self._size += len(data)
        self._remember(data)

    def check(self, *, is_last: bool = False) -> None:
        """Raise if the path no longer leads to the file: writing to one that has been removed succeeds.

        At the last, a file that has only been moved is written where it is.
        """
        if self._file is None:
            return
        held = None
        try:
            held = os.fstat(self._file.fileno())
            self._is_stale |= held.st_size < self._size or not os.path.samestat(held, self._path.stat())
        except OSError:
            self._is_stale = not (is_last and held and held.st_nlink and not self._path.parent.exists())
        self._ready_file()

    def sync(self) -> None:
        if self._file is not None and not self._file.closed:
            os.fsync(self._file.fileno())

    def close(self) -> None:
        if self._file is not None:
            self._file.close()

    def _ready_file(self) -> FileIO:
        """Create the file, take it up again, or cut off what a failed write left in it."""
        if self._file is None:
            self._file = FileIO(self._path, "x")
        if self._is_stale:
            self._path.touch()  # but never its folder, which would hide under a drive that is mounted again
            file = FileIO(self._path, "r+")
            with contextlib.suppress(OSError):
                self._file.close()
            self._file = file
            self._restore(file)
            self._is_stale = self._is_torn = False
        if self._is_torn:
            self._cut(self._file)
        return self._file

    def _cut(self, file: FileIO) -> None:
        file.truncate(self._size)
        file.seek(self._size)
        self._is_torn = False

    def _restore(self, file: FileIO) -> None:
        """Bring a file that has come back up to date, as far as memory allows."""
        recent = b"".join(data for _, data in self._recent)
        start = self._size - len(recent)
        found_size = file.seek(0, os.SEEK_END)
        if self._filler:
            size = len(self._filler)
            for at in range(file.seek(found_size // size * size), start, _FILL_BYTES):
                _write(file, self._filler * (min(_FILL_BYTES, start - at) // size))
        else:
            file.seek(start)
            # What a file system had made room for, but not yet written, reads as zeros.
            found = file.read(len(recent)).partition(b"\0")[0]
            if not recent.startswith(found):  # Somebody has saved a version of their own, which stays.
                start, recent = found_size, b""
            elif found_size < start:
                at = file.seek(max(found_size - _FILL_BYTES, 0))
                start = at + file.readall().rfind(b"\n") + 1
                if not start:
                    recent = self._header + recent
        file.seek(start)
        _write(file, recent)
        self._size = file.truncate()
        self._recent.clear()
        self._n_recent_bytes = 0
        self._remember(recent)

    def _remember(self, data: bytes) -> None:
        now_s = time.monotonic()
        recent = self._recent
        recent.append((now_s, data))
        self._n_recent_bytes += len(data)
        while recent and (
            recent[0][0] < now_s - self._memory_s or self._n_recent_bytes > _MAX_REMEMBERED_BYTES
        ):
            self._n_recent_bytes -= len(recent.popleft()[1])


def _write(file: FileIO, data: bytes) -> None:
    rest = memoryview(data)
    while rest:
        rest = rest[file.write(rest) :]
