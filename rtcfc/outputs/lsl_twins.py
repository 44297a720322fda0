"""Notices another monitor that publishes on LSL under this rig's name."""

import time
import weakref
from collections.abc import Sequence

from rtcfc.events import Alert
from rtcfc.outputs.base import Post
from rtcfc_streams.lsl.discovery import RESULT_ID_PREFIX, FoundStream
from rtcfc_streams.lsl.library import load_pylsl
from rtcfc_streams.lsl.live import LiveStream
from rtcfc_streams.source import Source

LEAVES = ("markers", "mi")
_SEARCH_S = 0.5
"""liblsl asks the network no more often than this."""


def stream_name(rig: str, leaf: str) -> str:
    return f"rtcfc-{rig}-{leaf}"


def source_id_prefix(run_id: str) -> str:
    """How the source id of each of a run's streams begins."""
    return f"{RESULT_ID_PREFIX}{run_id}:"


class TwinWatch:
    def __init__(self, rig: str, run_id: str, post: Post, source: Source | None) -> None:
        """A live source looks for streams anyway."""
        self._rig, self._post = rig, post
        self._own_prefix = source_id_prefix(run_id)
        self._names = {stream_name(rig, leaf) for leaf in LEAVES}
        self._streams = (
            source.streams_in_reach if isinstance(source, LiveStream) else _Search.shared().streams
        )
        self._has_twin = False

    def check(self) -> None:
        """Does not wait: liblsl searches in the background."""
        hosts = {
            found.host
            for found in self._streams()
            if found.is_result
            and found.name in self._names
            and not found.source_id.startswith(self._own_prefix)
        }
        if hosts and not self._has_twin:
            message = (
                f"Another monitor, on {', '.join(sorted(hosts))}, is also called {self._rig!r} on LSL, so a "
                "listener may take its triggers for these. Give each its own `rig` in the configuration."
            )
            self._post(Alert(0.0, "rig_name_shared", message, {"output": "lsl"}))
        self._has_twin = bool(hosts)


class _Search:
    """Looks for the streams of monitors. It takes two of LSL's few ports, so all animals share one."""

    _shared: "weakref.ref[_Search] | None" = None

    def __init__(self) -> None:
        # The rig's name stays out of the query, where a quote in it would be syntax.
        self._resolver = load_pylsl().ContinuousResolver(pred=f"starts-with(source_id,'{RESULT_ID_PREFIX}')")
        self._found: list[FoundStream] = []
        self._due_s = 0.0

    @classmethod
    def shared(cls) -> "_Search":
        """It ends when its last user lets go of it."""
        search = cls._shared() if cls._shared else None
        if search is None:
            search = cls()
            cls._shared = weakref.ref(search)
        return search

    def streams(self) -> Sequence[FoundStream]:
        if time.monotonic() >= self._due_s:
            self._due_s = time.monotonic() + _SEARCH_S
            self._found = [FoundStream.from_lsl(info) for info in self._resolver.results()]
        return self._found
