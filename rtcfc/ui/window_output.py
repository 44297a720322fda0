"""The monitor's end of the window, which is a process of its own.

So drawing cannot delay a trigger, and a crash of Qt cannot end a recording.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import IO

from rtcfc import wire
from rtcfc.config import Config
from rtcfc.events import Alert, Event
from rtcfc.outputs.base import Command, Post
from rtcfc.outputs.leeway import LEEWAY
from rtcfc.ui import qt_failure
from rtcfc.ui.backlog import Backlog
from rtcfc.ui.glance import tables_to_paste

WINDOW_MODULE = "rtcfc.ui.window"
PICTURE_NAME = "window.png"
OPENING_TIMEOUT_S = 60.0
SILENCE_TIMEOUT_S = 15.0
_CLOSING_S = 0.5
_POLL_S = 0.25
_MAX_ERROR_BYTES = 100_000


class WindowOutput:
    """Opens the window. On closing, the window leaves a picture of itself in `run_folder`, if that exists.

    `on_failure` is told what is wrong when the window crashes, freezes or cannot open.
    """

    name = "window"

    def __init__(
        self,
        config: Config,
        post: Post,
        run_folder: Path | None = None,
        on_failure: Callable[[str], None] = lambda message: None,
    ) -> None:
        self.problem = ""
        self._post, self._on_failure = post, on_failure
        self._backlog = Backlog(len(config.by_animal()))
        self._patience_s = OPENING_TIMEOUT_S
        self.has_opened = False
        self._ending = threading.Event()
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - lives as long as the window
        self._process = subprocess.Popen(
            # With -P and this process's path, the window imports just what the monitor would.
            [sys.executable, "-P", "-m", WINDOW_MODULE],
            env=os.environ
            | qt_failure.ENVIRONMENT
            | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._errors,
            # Ctrl-C is for the monitor, which then closes the window.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        setup = (config, str(run_folder.absolute() / PICTURE_NAME) if run_folder else None)
        threading.Thread(target=self._write, args=(self._process.stdin, setup), daemon=True).start()
        threading.Thread(target=self._read, args=(self._process.stdout,), daemon=True).start()
        threading.Thread(target=self._watch, daemon=True).start()

    @property
    def dropped(self) -> int:
        return self._backlog.dropped

    def send(self, events: Sequence[Event], animal: str = "") -> None:
        if not self._ending.is_set():
            self._backlog.put(events, animal)

    def close(self) -> None:
        self._ending.set()
        self._backlog.close()
        if self.problem or not self.has_opened:
            self._process.kill()
        # A window that is still saving its picture ends by itself, because its pipe has closed.
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_CLOSING_S)

    def _write(self, pipe: IO[bytes], setup: object) -> None:
        with contextlib.suppress(OSError), pipe:
            wire.write(pipe, setup)
            while addressed := self._backlog.get():
                LEEWAY.run(partial(wire.write, pipe, addressed))
                if tables := tables_to_paste(addressed[1]):
                    with contextlib.suppress(OSError, ValueError):
                        print(tables, flush=True)

    def _read(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(EOFError, OSError, ValueError), pipe:
            while True:
                message = wire.read(pipe)
                if message == wire.HEARTBEAT:
                    self._patience_s, self.has_opened, self.problem = SILENCE_TIMEOUT_S, True, ""
                elif isinstance(message, Command) and not self._ending.is_set():
                    if message.action == "stop":
                        self._ending.set()
                    self._post(message)
        with self._errors:
            if not self._ending.is_set():
                self._ending.set()
                self._backlog.close()
                what = "has crashed" if self.has_opened else "could not open"
                self._report(what, self._last_words())

    def _watch(self) -> None:
        # Counts polls and reads no clock, so that a stall of this process is not blamed on the window.
        while not self._ending.is_set():
            time.sleep(_POLL_S)
            self._patience_s -= _POLL_S
            if self._patience_s <= 0 and not self.problem and not self._ending.is_set():
                self._report("does not answer", "Is the display still there?")

    def _last_words(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_CLOSING_S)
        self._errors.seek(max(self._errors.seek(0, os.SEEK_END) - _MAX_ERROR_BYTES, 0))
        said = self._errors.read().decode(errors="replace")
        return qt_failure.explain_failure(said, self._process.poll(), has_opened=self.has_opened)

    def _report(self, what: str, cause: str) -> None:
        self.problem = what
        parts = [f"The window {what}.", cause, "Monitoring goes on; --view terminal needs no window."]
        message = " ".join(filter(None, parts))
        self._post(Alert(0.0, "window_failed", message))
        self._on_failure(message)
