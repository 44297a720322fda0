"""Finds, in what a dead window process wrote, why it died and what to do about it."""

import os
import re
import sys
from typing import Any

ENVIRONMENT = {
    # Otherwise Qt writes to the debugger on Windows, and to the system's journal on some Linuxes.
    "QT_FORCE_STDERR_LOGGING": "1",
    # Only here does Qt name a library that is missing.
    "QT_LOGGING_RULES": "qt.core.library.debug=true",
}
_REINSTALL = "Reinstall Qt with `pip install --force-reinstall PySide6-Essentials`."
# In order of trust: whatever keeps Qt from a display, it also blames libxcb-cursor0.
_CURES = [
    (
        r"(could not connect to display.*|Failed to create wl_display.*)",
        "Start rtcfc from the desktop, or log in with `ssh -X`.",
    ),
    (
        r"([\w.+-]+\.so[.\d]*: cannot open shared object file)",
        "Install that library. On Debian or Ubuntu, `sudo apt install libegl1 libgl1 libxkbcommon-x11-0 "
        "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0` brings the usual ones.",
    ),
    (r"(From [\d.]+, xcb-cursor0.*)", "On Debian or Ubuntu, run `sudo apt install libxcb-cursor0`."),
    (
        r"(Could not (?:find|load) the Qt platform plugin.*)",
        f"Clear the environment variables QT_QPA_PLATFORM and QT_PLUGIN_PATH. Failing that: {_REINSTALL}",
    ),
    (
        r"Error: (DLL load failed.*)",
        f"Install Microsoft's Visual C++ Redistributable. Failing that: {_REINSTALL}",
    ),
    (r"((?:Import|ModuleNotFound)Error.*)", _REINSTALL),
]


def end_on_error(*exception: Any) -> None:
    """For `sys.excepthook`: a window that has stopped working must not stay up and look alive."""
    sys.__excepthook__(*exception)
    sys.stderr.flush()
    os._exit(1)


def explain_failure(said: str, status: int | None, *, has_opened: bool) -> str:
    """`said` is the process's standard error, and `status` its exit status."""
    for pattern, cure in [] if has_opened else _CURES:
        if found := re.search(pattern, said):
            return f"{_quoted(found[1])} {cure}"
    lines = [line for line in said.splitlines() if line.strip() and not line.startswith("qt.core.library")]
    if lines:
        return _quoted(lines[-1])
    return f"It ended with status {status}, and gave no reason." if status else ""


def _quoted(line: str) -> str:
    return f"It said: {line.strip().rstrip('.?!')}."
