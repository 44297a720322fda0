"""The version and the commit, where every layer can read them."""

import subprocess
from functools import cache
from pathlib import Path

__version__ = "0.3.0"

_PACKAGE = Path(__file__).parent
_GIT_TIMEOUT_S = 5


@cache
def commit() -> str | None:
    """The commit of this code, ending in "-dirty" if it has been edited since. None if it is not known."""
    stamp = _PACKAGE / "commit.txt"
    if stamp.exists():
        return stamp.read_text(encoding="ascii")
    # Git would otherwise answer for whichever repository holds the user's environment.
    if not (_PACKAGE.parent / ".git").exists():
        return None
    command = ["git", "--no-optional-locks", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        answer = subprocess.run(
            command, cwd=_PACKAGE, capture_output=True, text=True, timeout=_GIT_TIMEOUT_S, check=True
        )
    except (OSError, subprocess.SubprocessError):
        return None
    return answer.stdout.strip()
