"""The windows and the terminal view.

`latest` keeps the newest events and `wording` phrases them, for both live views: `window` and `terminal`.
`setup` writes a configuration. `home` is `rtcfc gui`, which runs commands through `jobs`.
"""

import os
import sys

_INVISIBLE_PLATFORMS = ("offscreen", "minimal")


def has_display() -> bool:
    """Whether a window could be seen, judged without loading Qt."""
    if os.environ.get("QT_QPA_PLATFORM", "").startswith(_INVISIBLE_PLATFORMS):
        return False
    has_own_desktop = sys.platform in ("win32", "darwin")
    if has_own_desktop:
        return "SSH_CONNECTION" not in os.environ
    return bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
