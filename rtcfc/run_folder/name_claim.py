"""Notices a second monitor on this computer that uses the same animal's name.

Each monitor holds a lock on a file of its own. The system lifts a lock however its holder ends, so a
monitor that has crashed is not taken for one that runs.
"""

import contextlib
import sys
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from rtcfc.events import Alert
from rtcfc.run_folder.models import remembered_path


@contextlib.contextmanager
def claim_name(animal: str | None) -> Iterator[list[Alert]]:
    """Hold the name while the run lasts. Gives a warning if another monitor holds it too."""
    with contextlib.ExitStack() as stack:
        is_taken = False
        if animal:
            # The user hears from `starting_model` if this folder cannot be written.
            with contextlib.suppress(OSError):
                folder = remembered_path(animal).with_suffix(".running")
                folder.mkdir(parents=True, exist_ok=True)
                is_taken = sum(map(_is_held, folder.iterdir())) > 0
                own = folder / uuid.uuid4().hex
                stack.callback(_remove, own)
                _lock(stack.enter_context(own.open("wb")))
        message = (
            f"Another monitor on this computer is using the name {animal}. Both start from one model of its "
            "sleep, and overwrite it. If they watch different animals, restart this one with another name."
        )
        yield [Alert(0.0, "animal_name_shared", message)] if is_taken else []


def _is_held(path: Path) -> bool:
    """A file that nobody holds is left from a crash, and is removed."""
    try:
        with path.open("rb+") as file:
            _lock(file)
    except FileNotFoundError:
        return False
    except (BlockingIOError, PermissionError):
        return True
    _remove(path)
    return False


def _remove(path: Path) -> None:
    with contextlib.suppress(OSError):
        path.unlink()


def _lock(file: IO[bytes]) -> None:
    """Raises OSError if another holds the lock. Closing the file lifts it."""
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
