"""The view for a rig with no display: a live table in a terminal, plain lines anywhere else."""

import atexit
import contextlib
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence

from rich.console import Console, RenderableType
from rich.live import Live

from rtcfc.config import Config
from rtcfc.events import Event
from rtcfc.outputs.base import Post, report_crash
from rtcfc.ui.keys import Keys
from rtcfc.ui.latest import Latest
from rtcfc.ui.prompt import Prompt
from rtcfc.ui.status_summary import tables_to_paste
from rtcfc.ui.terminal_board import board
from rtcfc.ui.terminal_text import NO_KEYS, coupling_line, is_trouble, line_for, screen
from rtcfc.ui.wording import one_line
from rtcfc_streams.threads import Background

REFRESH_S = 0.25
COUPLING_LINE_S = 5.0
_MAX_LINES = 1000
_KEYS_S = 0.02
_CLOSING_S = 0.4


class TerminalView:
    name = "terminal"

    def __init__(self, config: Config, post: Post, *, only_trouble: bool = False) -> None:
        """`only_trouble` keeps to what is wrong, on stderr: even a run with no view must say that."""
        self._only_trouble = only_trouble
        self.problem = ""
        self.dropped = 0
        self._rig = config.rig
        self._latest = {animal: Latest(each) for animal, each in config.by_animal().items()}
        self._lines: deque[tuple[str, str]] = deque(maxlen=_MAX_LINES)
        self._has_lines = threading.Event()
        # A legacy code page lacks some characters, and users' names may hold any.
        with contextlib.suppress(AttributeError):
            sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
        self._console = Console(markup=False, emoji=False, highlight=False, stderr=only_trouble)
        self._is_live = not only_trouble and self._console.is_interactive and self._console.file.isatty()
        self._post = post
        self._prompt = Prompt([animal for animal, latest in self._latest.items() if latest.config.rules])
        self._keys = Keys() if self._is_live else None
        self._thread = Background("terminal", self._run, self._on_crash)
        self._key_reader = Background("keys", self._read_keys, self._on_crash)
        self._ending = self._thread.stopping
        if self._keys:
            atexit.register(self._keys.close)
            self._key_reader.start()
        self._thread.start()

    def send(self, events: Sequence[Event], animal: str = "") -> None:
        latest = self._latest[animal]
        for event in filter(is_trouble, events) if self._only_trouble else events:
            if not self.problem and (line := line_for(event, latest)):
                if len(self._lines) == _MAX_LINES:
                    self.dropped += 1
                self._lines.append((animal, line + tables_to_paste(event)))
                self._has_lines.set()
            latest.note(event)

    def close(self) -> None:
        self._ending.set()
        self._has_lines.set()
        self._key_reader.stop(_CLOSING_S)
        self._thread.stop(_CLOSING_S)
        if self._keys:
            atexit.unregister(self._keys.close)
            self._keys.close()

    def _run(self) -> None:
        try:
            if self._is_live:
                self._show_live()
            else:
                self._show_lines()
        except (OSError, ValueError):
            self.problem = "cannot be written to"

    def _on_crash(self, error: Exception) -> None:
        """Nobody may see the alarm, or be able to press the key that disarms. So the rig is disarmed."""
        has_rules = any(latest.config.rules for latest in self._latest.values())
        self.problem = report_crash(self._post, self.name, error, carries_triggers=has_rules)
        with contextlib.suppress(OSError, ValueError):
            print(self.problem, file=sys.stderr, flush=True)

    def _show_live(self) -> None:
        with Live(console=self._console, auto_refresh=False, vertical_overflow="crop") as live:
            is_last = False
            while not is_last:
                is_last = self._ending.wait(REFRESH_S)
                if lines := self._take_lines():
                    self._console.print(lines, soft_wrap=True)
                live.update(self._screen(), refresh=True)

    def _screen(self) -> RenderableType:
        keys = self._prompt.line(time.monotonic()) if self._keys and self._keys.is_open else NO_KEYS
        first, *others = self._latest.values()
        if others:
            return board(self._rig, self._latest, keys)
        return screen(first, self._console.height, keys)

    def _read_keys(self) -> None:
        """On a thread of its own, so that disarming works while the terminal's output is held up."""
        with contextlib.suppress(OSError):
            while self._keys and not self._key_reader.stopping.wait(_KEYS_S):
                for command in self._prompt.press(self._keys.pressed(), time.monotonic()):
                    self._post(command)

    def _show_lines(self) -> None:
        due, printed, is_last = 0.0, "", False
        while not is_last:
            self._has_lines.wait(None if self._only_trouble else 0)
            self._has_lines.clear()
            is_last = self._ending.wait(REFRESH_S)
            if lines := self._take_lines():
                print(lines, file=self._console.file, flush=True)
            if (is_last or time.monotonic() >= due) and (line := self._coupling_lines()) != printed:
                due = time.monotonic() + COUPLING_LINE_S
                printed = line
                print(line, file=self._console.file, flush=True)

    def _coupling_lines(self) -> str:
        lines = {animal: coupling_line(latest) for animal, latest in self._latest.items()}
        return "\n".join(_about(animal, line) for animal, line in lines.items() if line)

    def _take_lines(self) -> str:
        """What concerns the stream comes from every animal, and is printed once."""
        taken = [self._lines.popleft() for _ in range(len(self._lines))]
        if len(self._latest) == 1:
            return "\n".join(_about(animal, line) for animal, line in taken)
        animals: dict[str, list[str]] = {}
        for animal, line in taken:
            animals.setdefault(line, []).append(animal)
        return "\n".join(
            _about("All" if set(names) == self._latest.keys() else ", ".join(names), line)
            for line, names in animals.items()
        )


def _about(animal: str, line: str) -> str:
    return f"{one_line(animal)}  {line}" if animal else line
