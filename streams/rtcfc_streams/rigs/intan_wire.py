"""The two formats of Intan RHX: replies that have no end, and blocks that do not say what is in them."""

import re
import select
import socket
import time
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.text import decode

BLOCK_FRAMES = 128
_MAGIC = bytes.fromhex("087af02e")
_STEPS = np.arange(BLOCK_FRAMES, dtype=np.uint32)
_END_COMMAND, _END_REPLY = "get version;", b"Return: Version"
_MAX_WRITE_BYTES = 1300
"""RHX parses whatever one read returns, so a write must fit one packet."""
_MAX_UNREAD_BYTES = 1_000_000
_TIMEOUT_S = 10.0
_UNASKED = re.compile(r"Warning: |Board must be running")


class Commands:
    """`get version` follows each question, and its reply marks the end of the answer. Raises OSError."""

    def __init__(self, connection: socket.socket) -> None:
        self._socket = connection
        self._unread = b""
        self._n_owed = 0

    def close(self) -> None:
        self._socket.close()

    def version(self) -> tuple[int, int]:
        found = re.match(r"\s*(\d+)\.(\d+)", self.ask([_END_COMMAND[:-1]], n_extra=1)[-1])
        if not found:
            raise ConnectionError
        return int(found[1]), int(found[2])

    def get(self, names: Iterable[str]) -> list[str | None]:
        """Each value, or None where RHX does not know the name."""
        values = (re.search(r"Return: \S+ ?(.*)", each) for each in self.ask(f"get {name}" for name in names))
        return [found and _UNASKED.split(found[1])[0].strip() for found in values]

    def ask(self, questions: Iterable[str], n_extra: int = 0) -> list[str]:
        answers: list[str] = []
        batch: list[str] = []
        for question in questions:
            if sum(len(each) + len(_END_COMMAND) + 1 for each in [*batch, question]) > _MAX_WRITE_BYTES:
                answers += self._exchange(batch, 0)
                batch = []
            batch.append(question)
        return answers + self._exchange(batch, n_extra) if batch else answers

    def send(self, questions: list[str]) -> None:
        self._socket.sendall("".join(f"{each};{_END_COMMAND}" for each in questions).encode())
        self._n_owed += len(questions)

    def collect(self, timeout_s: float) -> list[str] | None:
        """The answers to all that was sent, or None if some are still to come."""
        deadline = time.monotonic() + timeout_s
        while self._unread.count(_END_REPLY) < self._n_owed:
            if not select.select([self._socket], [], [], max(0.0, deadline - time.monotonic()))[0]:
                return None
            if not (data := self._socket.recv(65536)) or len(self._unread) > _MAX_UNREAD_BYTES:
                raise ConnectionResetError
            self._unread += data
        *answers, self._unread = self._unread.split(_END_REPLY, self._n_owed)
        self._n_owed = 0
        return list(map(decode, answers))  # RHX sends names in Latin-1.

    def _exchange(self, questions: list[str], n_extra: int) -> list[str]:
        self.send(questions)
        self._n_owed += n_extra
        if (answers := self.collect(_TIMEOUT_S)) is None:
            raise TimeoutError
        return answers[-len(questions) :]


class Unpacker:
    """Cuts bytes into blocks of `n_columns`. Whatever is not such a block is skipped, never decoded."""

    def __init__(self, n_columns: int) -> None:
        self.n_skipped_bytes = 0
        frame = [("counter", "<u4"), ("values", "<u2", (n_columns,))]
        self._dtype = np.dtype([("magic", "V4"), ("frames", frame, (BLOCK_FRAMES,))])
        self._unread = b""
        self._next: int | None = None

    def feed(self, data: bytes) -> list[tuple[int, NDArray[np.uint16]]]:
        """Stretches of consecutive frames, each with its first counter, which does not wrap."""
        unread = self._unread + data
        at = 0
        size = self._dtype.itemsize
        stretches: list[tuple[int, list[NDArray[Any]]]] = []
        while len(unread) - at >= size:
            frames = np.frombuffer(unread, self._dtype, 1, at)["frames"][0]
            counters = frames["counter"]
            if not (unread.startswith(_MAGIC, at) and (counters - counters[0] == _STEPS).all()):
                found = unread.find(_MAGIC, at + 1)
                n_skipped = (found if found >= 0 else len(unread) - len(_MAGIC) + 1) - at
                self.n_skipped_bytes = self.n_skipped_bytes + n_skipped
                at = at + n_skipped
                continue
            counter = int(counters[0])
            if self._next is not None:
                counter = self._next + (counter - self._next + 2**31) % 2**32 - 2**31
            if not stretches or counter != self._next:
                stretches.append((counter, []))
            stretches[-1][1].append(frames["values"])
            self._next, at = counter + BLOCK_FRAMES, at + size
        self._unread = unread[at:]
        return [(counter, np.concatenate(values)) for counter, values in stretches]
