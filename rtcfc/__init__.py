"""A live monitor of cross-frequency coupling in rodent LFP.

The names in `__all__` are the public interface. To read the code, start with `config` and `events`, then
`engine` and `trigger`, then `live`, which joins them to a rig and to `outputs`. See docs/architecture.md.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from rtcfc.version import __version__ as __version__

__all__ = ["Config", "Engine", "load_config", "load_model", "open_run", "run_monitor"]

if TYPE_CHECKING:
    from rtcfc.config import Config
    from rtcfc.config.file import load_config
    from rtcfc.engine import Engine
    from rtcfc.live.api import run_monitor
    from rtcfc.run_folder import open_run
    from rtcfc.run_folder.models import load_model

# Loaded on first use, so that `rtcfc --help` does not wait for NumPy.
_HOMES = {
    "Config": "rtcfc.config",
    "load_config": "rtcfc.config.file",
    "Engine": "rtcfc.engine",
    "load_model": "rtcfc.run_folder.models",
    "open_run": "rtcfc.run_folder",
    "run_monitor": "rtcfc.live.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'rtcfc' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
