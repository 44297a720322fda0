"""Single key presses from a terminal, on Windows and POSIX."""

import contextlib
import os
import re
import sys

ESCAPE = "\x1b"
_ARROW_OR_FUNCTION_KEY = re.compile(r"\x1b(\[\[.|\[[0-?]*[ -/]*[@-~]|O.)")

if sys.platform == "win32":
    import ctypes
    from ctypes import wintypes

    _KEY_EVENT = 1

    class _InputRecord(ctypes.Structure):
        _fields_ = (
            ("type", wintypes.WORD),
            ("is_down", wintypes.BOOL),
            ("repeats_and_codes", wintypes.WORD * 3),
            ("character", wintypes.WORD),
            ("modifiers", wintypes.DWORD),
        )


class Keys:
    """Reads keys without Enter until `close`, which leaves the terminal as it was."""

    if sys.platform == "win32":

        def __init__(self) -> None:
            self.is_open = sys.stdin is not None and sys.stdin.isatty()

        def pressed(self) -> str:
            # msvcrt.getwch announces an arrow key with the very character that is typed as "à".
            import msvcrt

            if not self.is_open:
                return ""
            kernel32 = ctypes.windll.kernel32
            console = wintypes.HANDLE(msvcrt.get_osfhandle(sys.stdin.fileno()))
            keys = ""
            record = _InputRecord()
            count = wintypes.DWORD()
            while (
                kernel32.GetNumberOfConsoleInputEvents(console, ctypes.byref(count))
                and count.value
                and kernel32.ReadConsoleInputW(console, ctypes.byref(record), 1, ctypes.byref(count))
            ):
                if record.type == _KEY_EVENT and record.is_down and record.character:
                    keys += chr(record.character)
            return keys.encode("utf-16", "surrogatepass").decode("utf-16", "replace")

        def close(self) -> None:
            self.is_open = False

    else:

        def __init__(self) -> None:
            import termios
            import tty

            self.is_open = self._is_in_foreground()
            if self.is_open:
                self._modes = termios.tcgetattr(sys.stdin)
                tty.setcbreak(sys.stdin)

        def pressed(self) -> str:
            import select

            if not (self.is_open and self._is_in_foreground() and select.select([sys.stdin], [], [], 0)[0]):
                return ""
            return _ARROW_OR_FUNCTION_KEY.sub("", os.read(sys.stdin.fileno(), 1024).decode(errors="replace"))

        def close(self) -> None:
            import termios

            if self.is_open and self._is_in_foreground():
                with contextlib.suppress(termios.error):
                    termios.tcsetattr(sys.stdin, termios.TCSANOW, self._modes)
            self.is_open = False

        def _is_in_foreground(self) -> bool:
            """A background job that touches its terminal is stopped, and the recording with it."""
            try:
                return os.tcgetpgrp(sys.stdin.fileno()) == os.getpgrp()
            except (AttributeError, OSError, ValueError):
                return False
