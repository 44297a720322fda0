"""The monitor's end of the window, which is a process of its own.

So drawing cannot delay a trigger, and a crash of Qt cannot end a recording.
"""

import contextlib
import os
import subprocess
import tempfile
import threading
from collections.abc import Callable, Sequence
from pathlib import Path

from rtcfc import wire
from rtcfc.config import Config
from rtcfc.events import Alert, Event
from rtcfc.outputs.base import Command, Post
from rtcfc.processes import Child
from rtcfc.ui import qt_failure
from rtcfc.ui.backlog import Backlog
from rtcfc.ui.status_summary import tables_to_paste
from rtcfc_streams.threads import Background

WINDOW_MODULE = "rtcfc.ui.window.process"
PICTURE_NAME = "window.png"
OPENING_TIMEOUT_S = 60.0
SILENCE_TIMEOUT_S = 15.0
LAST_PICTURE_S = 10.0
"""How long the window may take to save its picture and end."""
_LAST_EVENTS_S = 3.0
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
        self._errors = tempfile.TemporaryFile()  # noqa: SIM115 - It lives as long as the window.
        self._threads: list[Background] = []
        self._child: Child | None = None
        try:
            self._child = child = Child(
                WINDOW_MODULE, stderr=self._errors, environment=qt_failure.ENVIRONMENT
            )
        except OSError as error:
            self._fail("could not open", f"{error}.")
            return
        picture = run_folder.absolute() / PICTURE_NAME if run_folder else None
        self._threads = [
            Background("window-send", lambda: self._send_events(child, (config, picture)), self._on_crash),
            Background("window-receive", lambda: self._receive_commands(child), self._on_crash),
            Background("window-watch", self._watch, self._on_crash),
        ]
        for thread in self._threads:
            thread.start()

    @property
    def dropped(self) -> int:
        return self._backlog.dropped

    def send(self, events: Sequence[Event], animal: str = "") -> None:
        if not self._ending.is_set():
            self._backlog.put(events, animal)

    def close(self) -> None:
        self._ending.set()
        self._backlog.close()
        if self._child:
            is_sound = self.has_opened and not self.problem
            if is_sound:
                sender = self._threads[0]
                sender.stop(_LAST_EVENTS_S)
            self._child.end(LAST_PICTURE_S if is_sound else 0)
        for thread in self._threads:
            thread.stop(_CLOSING_S)
        self._errors.close()

    def _send_events(self, child: Child, setup: object) -> None:
        with contextlib.suppress(OSError):
            child.send(setup)
            while addressed := self._backlog.get():
                child.send(addressed)
                if tables := tables_to_paste(addressed[1]):
                    with contextlib.suppress(OSError, ValueError):
                        print(tables, flush=True)

    def _receive_commands(self, child: Child) -> None:
        with contextlib.suppress(EOFError):
            while True:
                message = child.receive()
                if message == wire.HEARTBEAT:
                    self._patience_s = SILENCE_TIMEOUT_S
                    self.has_opened = True
                    self.problem = ""
                elif isinstance(message, Command) and not self._ending.is_set():
                    if message.action == "stop":
                        self._ending.set()
                    self._post(message)
        if not self._ending.is_set():
            self._fail("has crashed" if self.has_opened else "could not open", self._last_words(child))

    def _watch(self) -> None:
        # It counts polls and reads no clock, so that a stall of this process is not blamed on the window.
        while not self._ending.wait(_POLL_S):
            self._patience_s -= _POLL_S
            if self._patience_s <= 0 and not self.problem:
                self._report("does not answer", "Is the display still there?")

    def _last_words(self, child: Child) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            child.process.wait(_CLOSING_S)
        n_bytes = self._errors.seek(0, os.SEEK_END)
        self._errors.seek(max(n_bytes - _MAX_ERROR_BYTES, 0))
        said = self._errors.read().decode(errors="replace")
        return qt_failure.explain_failure(said, child.process.poll(), has_opened=self.has_opened)

    def _on_crash(self, error: Exception) -> None:
        """A window that gets no events, or whose buttons do nothing, must not stay up and look alive."""
        if not self._ending.is_set():
            self._fail("has been closed", f"That is for an error in rtcfc ({error!r}).")
            self._post(Alert(0.0, "output_failed", f"The window has failed ({error!r}).", severity="alarm"))
        if self._child:
            self._child.process.kill()

    def _fail(self, what: str, cause: str) -> None:
        self._ending.set()
        self._backlog.close()
        self._report(what, cause)

    def _report(self, what: str, cause: str) -> None:
        self.problem = what
        parts = [f"The window {what}.", cause, "Monitoring goes on; --view terminal needs no window."]
        message = " ".join(filter(None, parts))
        self._post(Alert(0.0, "window_failed", message))
        self._on_failure(message)
