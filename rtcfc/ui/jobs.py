"""Runs rtcfc's commands for a window, each in a process of its own. No Qt."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

JOB_VARIABLE = "RTCFC_JOB"
"""Set in a command's environment, it has the command print its progress as lines."""
_PROGRESS_LINE = re.compile(r"progress (\d+)% (.*)")
_MAX_LINES = 500
_CANCEL_PATIENCE_S = 30.0


def progress_line(stage: str, share: float) -> str:
    return f"progress {100 * share:.0f}% {stage}"


class Job:
    """One command. Its output goes to a file, so it never waits for the window and can outlive it."""

    def __init__(self, arguments: Sequence[str | Path], folder: Path) -> None:
        self.stage = ""
        self.share: float | None = None
        """Of the present stage, from 0 to 1. None until the command has said."""
        self.lines: deque[str] = deque(maxlen=_MAX_LINES)
        self._unfinished_line = b""
        self._kill_at: float | None = None
        environment = os.environ | {JOB_VARIABLE: "1", "PYTHONIOENCODING": "utf-8", "PYTHONUNBUFFERED": "1"}
        descriptor, name = tempfile.mkstemp(prefix="rtcfc-", suffix=".txt")
        self._log_path = Path(name)
        self._log = self._log_path.open("rb")
        with os.fdopen(descriptor, "wb") as output:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", "rtcfc", *arguments],
                cwd=folder,
                env=environment | {"PYTHONPATH": os.pathsep.join(sys.path)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
            )

    def poll(self) -> int | None:
        """Read what the command has printed. Returns its exit status, or None while it runs."""
        if self._kill_at is not None and time.monotonic() > self._kill_at:
            self._process.kill()
        status = self._process.poll()
        if not self._log.closed:
            self._read()
            if status is not None:
                self._log.close()
                with contextlib.suppress(OSError):
                    self._log_path.unlink()
        return status

    def interrupt(self) -> None:
        """Do what Ctrl-C does, so that the command leaves no file half written."""
        if sys.platform == "win32":
            self._process.send_signal(signal.CTRL_BREAK_EVENT)
        else:
            self._process.send_signal(signal.SIGINT)

    def cancel(self) -> None:
        """Interrupt the command, and kill it if it has not ended after a while."""
        if self._kill_at is None:
            self._kill_at = time.monotonic() + _CANCEL_PATIENCE_S
            self.interrupt()

    @property
    def error(self) -> str:
        """Why the command failed, in its own words."""
        _, is_explained, explanation = "\n".join(self.lines).rpartition("Error: ")
        if is_explained:
            return explanation
        return self.lines[-1] if self.lines else "It ended without giving a reason."

    def _read(self) -> None:
        *lines, self._unfinished_line = (self._unfinished_line + self._log.read()).split(b"\n")
        for line in lines:
            text = line.decode(errors="replace").rstrip()
            if progress := _PROGRESS_LINE.fullmatch(text):
                self.share = int(progress[1]) / 100
                self.stage = progress[2]
            elif text:
                self.lines.append(text)


@dataclass(frozen=True)
class Task:
    title: str
    arguments: Sequence[str | Path]
    on_success: Callable[[], object] = lambda: None


class JobQueue:
    """Does tasks one after another. Call `advance` several times a second."""

    def __init__(self, folder: Path, log: Callable[[str], None]) -> None:
        self.job: Job | None = None
        self.title = ""
        self.n_tasks = self.n_done = 0
        self.errors: list[str] = []
        self.was_cancelled = False
        self._folder, self._log = folder, log
        self._tasks: deque[Task] = deque()

    @property
    def is_busy(self) -> bool:
        return bool(self._tasks)

    def start(self, tasks: Iterable[Task]) -> None:
        self._tasks = deque(tasks)
        self.n_tasks = len(self._tasks)
        self.n_done = 0
        self.errors, self.was_cancelled = [], False
        self.advance()

    def refuse(self, reason: str) -> None:
        """End as if a task had failed, though none could be started."""
        self.start([])
        self.errors = [reason]

    def cancel(self) -> None:
        if self.job:
            self.was_cancelled = True
            self.job.cancel()

    def stop(self) -> None:
        """Cancel, and wait until the command has ended."""
        self.cancel()
        while self.job:
            time.sleep(0.05)
            self.advance()

    def advance(self) -> None:
        if self.job and (status := self.job.poll()) is not None:
            self._finish(self.job, status)
        if self._tasks and self.job is None:
            self.title = self._tasks[0].title
            self.job = Job(self._tasks[0].arguments, self._folder)

    def _finish(self, job: Job, status: int) -> None:
        task = self._tasks.popleft()
        self.job = None
        self._log("\n".join([f"▶ {task.title}", *job.lines]))
        if self.was_cancelled:
            self._tasks.clear()
        elif status:
            self.errors.append(f"{task.title}: {job.error}")
        else:
            task.on_success()
        self.n_done += 1
