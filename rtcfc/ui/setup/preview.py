"""Reads a signal in the background, and keeps each channel's last seconds and its verdict."""

import contextlib
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.config.root import DEFAULT_PAIRS
from rtcfc.engine import Engine
from rtcfc.events import Fault, Signal
from rtcfc_streams import Chunk, InputError, StreamInfo
from rtcfc_streams.model import unique_names
from rtcfc_streams.source import Source, SourceNotice
from rtcfc_streams.threads import Background

TRACE_S = 4.0
_BLOCKS_KEPT = round(TRACE_S * 10)
_VERDICT_BLOCKS, _VERDICT_SHARE = 20, 0.3
_READ_S = 0.1
_CLOSING_S = 2.0
_SLOWEST_VERDICT_S = max(fault.unnoticed_s for fault in Fault)


class _Watcher:
    """The monitor's own engine with no pair to measure, so that the verdicts are those of a run."""

    def __init__(self, info: StreamInfo, brain: list[str], emg: str | None = None) -> None:
        # Under plain names, nothing is guessed from them.
        plain = dict(zip(info.channel_names, unique_names([], info.n_channels), strict=True))
        keys = {
            "channels": [plain[name] for name in brain],
            "emg": plain[emg] if emg else "none",
            "synchrony": {"sites": []},
            "pairs": {name: {"enabled": False} for name in DEFAULT_PAIRS},
        }
        self._engine = Engine(replace(info, channel_names=tuple(plain.values())), Config.model_validate(keys))
        self.rate_hz = self._engine.layout.rate_hz
        self.blocks: deque[Signal] = deque(maxlen=_BLOCKS_KEPT)
        self.watched_s = 0.0

    def take(self, chunk: Chunk) -> None:
        self.blocks.extend(event for event in self._engine.process(chunk) if isinstance(event, Signal))
        self.watched_s += len(chunk.samples) / self._engine.layout.source.rate_hz


class Preview:
    """The live look at one signal. Another thread may read it and call its methods at any time."""

    def __init__(self, open_source: Callable[[], Source]) -> None:
        self.info: StreamInfo | None = None
        self.message = "Connecting…"
        """What is wrong with the signal just now, if anything."""
        self.has_failed = False
        self.emgs: frozenset[str] = frozenset()
        """Set this to have channels judged as muscle."""
        self._watchers: dict[str | None, _Watcher] = {}
        """One for all channels, under None, and one for each EMG."""
        self._thread = Background("preview", lambda: self._run(open_source), self._on_error)
        self._thread.start()

    def close(self) -> None:
        self._thread.stop(_CLOSING_S)

    @property
    def is_closed(self) -> bool:
        return self._thread.stopping.is_set()

    def traces(self) -> Floats:
        """Up to `TRACE_S` of all channels, at `rate_hz`."""
        blocks = list(self._watchers[None].blocks) if self.info else []
        return np.concatenate([block.samples for block in blocks]) if blocks else np.empty((0, 0))

    @property
    def rate_hz(self) -> float:
        return self._watchers[None].rate_hz

    def verdict(self, column: int) -> tuple[Fault | None, bool]:
        """The channel's commonest fault of late, and whether slow faults have had time to show."""
        watchers = self._watchers
        if self.info is None or self.message:
            return None, False
        own = watchers.get(self.info.channel_names[column])
        watcher, column = (own, 1) if own else (watchers[None], column)
        faults = [int(block.faults[column]) for block in list(watcher.blocks)[-_VERDICT_BLOCKS:]]
        if not faults:
            return None, False
        (fault, n_blocks), *_ = Counter(filter(None, faults)).most_common(1) or [(Fault.NONE, 0)]
        is_lasting = n_blocks >= _VERDICT_SHARE * len(faults)
        return Fault(fault) if is_lasting else Fault.NONE, watcher.watched_s > _SLOWEST_VERDICT_S

    def verdict_of_all(self, columns: list[int]) -> tuple[Fault | None, bool]:
        """The verdict of a channel that needs all of these: that of the first one that is not trusted."""
        for column in columns:
            fault, is_final = self.verdict(column)
            if fault != Fault.NONE:
                break
        return fault, is_final

    def _run(self, open_source: Callable[[], Source]) -> None:
        with contextlib.closing(open_source()) as source:
            while not self.is_closed:
                for item in source.read(_READ_S):
                    if isinstance(item, Chunk):
                        self._on_chunk(item)
                    else:
                        self._on_notice(item, source)

    def _on_error(self, error: Exception) -> None:
        """Another signal can still be picked."""
        is_plain = isinstance(error, InputError | OSError)
        self.message = str(error) if is_plain else f"This signal cannot be shown ({error!r})."
        self.has_failed = True

    def _on_notice(self, notice: SourceNotice, source: Source) -> None:
        if notice.kind == "connected":
            assert source.info
            self._watchers = {None: _Watcher(source.info, list(source.info.channel_names))}
            self.info = source.info
        if notice.kind in ("connected", "signal_restored", "rate_restored"):
            self.message = ""
        elif notice.kind in ("waiting", "signal_lost", "stream_refused", "rate_mismatch"):
            self.message = notice.message

    def _on_chunk(self, chunk: Chunk) -> None:
        assert self.info
        emgs = self.emgs
        watchers = {name: each for name, each in self._watchers.items() if name is None or name in emgs}
        for emg in emgs - watchers.keys():
            if brain := [name for name in self.info.channel_names if name not in emgs][:1]:
                watchers[emg] = _Watcher(self.info, brain, emg)
        self._watchers = watchers
        for watcher in watchers.values():
            watcher.take(chunk)
