"""Times test pulses by their edges on the input that the stimulator is wired back to."""

import time
from collections.abc import Sequence

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.config import Config
from rtcfc.config.rules import MAX_LEAD_MS
from rtcfc.engine.rules.inputs import LevelReader, input_channel, units_per_setting
from rtcfc.trigger.messages import plain
from rtcfc_streams import Chunk, InputError, Marker
from rtcfc_streams.source import Source

LONGEST_DELAY_S = 0.3
CONNECT_S = 15.0
SETTLE_S = 2.0
"""Of signal before the first pulse, from which the source learns the rig's clock."""
_EARLY_S = 0.015
"""The rig's clock is known only so well, so an edge may seem to come before its pulse."""
_LAST_EDGES_S = 0.7
_COARSE_JITTER_MS = 3.0
_DEGREES_PER_MS = 360 * 8 / 1000
"""Of a theta rhythm at 8 Hz."""
_INVERTED_SHARE = 0.9
"""If more of the pulses than this begin with a fall, the input is inverted."""


class Echo:
    """Collects what the rig's inputs show while test pulses are sent."""

    def __init__(self, source: Source, configs: Sequence[Config]) -> None:
        self._source = source
        self._names = [config.triggers.loopback_input or "" for config in configs]
        self._markers: list[Marker] = []
        self._pieces: dict[str, list[tuple[int, Floats]]] = {}
        """By input that is a channel."""
        self._newest_s = 0.0
        self._problem = "No stream was found."

    def connect(self) -> str:
        """What is wrong, or "" once the signal flows."""
        deadline_s = time.perf_counter() + CONNECT_S
        while not self._newest_s:
            if time.perf_counter() > deadline_s:
                return self._problem
            self.listen(0.1)
        self.listen(SETTLE_S)
        return ""

    def listen(self, length_s: float) -> None:
        deadline_s = time.perf_counter() + length_s
        while (left_s := deadline_s - time.perf_counter()) > 0:
            for item in self._source.read(min(left_s, 0.05)):
                if isinstance(item, Chunk):
                    self._take(item)
                elif item.kind in ("waiting", "stream_refused"):
                    self._problem = item.message

    def signal_time(self, clock_s: float) -> float:
        return self._newest_s + (clock_s - self._source.clock_at(self._newest_s)) * self._source.speed

    def judge(self, config: Config, left_s: Sequence[float]) -> str:
        """The delay and what to set, in words. Raises `InputError` unless each pulse showed."""
        self.listen(_LAST_EDGES_S)
        name = config.triggers.loopback_input or ""
        advice = ""
        markers = self._edges(name, config.triggers.input_threshold)
        if name in self._pieces and len(_delays_ms(markers, name, left_s)) < len(left_s):
            threshold = self._midway(name)
            edges_at_midway = self._edges(name, threshold)
            if len(_delays_ms(edges_at_midway, name, left_s)) == len(left_s):
                markers = edges_at_midway
                rounded = float(f"{threshold:.3g}")
                advice = f" Also set input_threshold = {rounded:g}, or no pulse is seen."
        delays_ms = _delays_ms(markers, name, left_s)
        self._refuse_doubtful(name, markers, left_s, len(delays_ms))
        delay_ms = float(np.median(delays_ms))
        jitter_ms = float(np.std(delays_ms))
        setting_ms = min(max(delay_ms, 0), MAX_LEAD_MS)
        if jitter_ms > _COARSE_JITTER_MS:
            advice += " That jitter blurs phase locking. Try smaller blocks on the rig, or another USB port."
        if delay_ms > MAX_LEAD_MS:
            advice += f" A delay above {MAX_LEAD_MS:g} ms cannot be made up for."
        return (
            f"All {len(left_s)} showed on {name}, after {delay_ms:.1f} ms (from {min(delays_ms):.1f} to "
            f"{max(delays_ms):.1f}). The jitter is {jitter_ms:.1f} ms, or {jitter_ms * _DEGREES_PER_MS:.0f}° "
            f"at 8 Hz.\nUnder [triggers], set device_delay_ms = {setting_ms:.1f}.{advice}"
        )

    def _refuse_doubtful(
        self, name: str, markers: list[Marker], left_s: Sequence[float], n_seen: int
    ) -> None:
        rises_s = _times_s(markers, f"{name} high")
        falls_s = _times_s(markers, f"{name} low")
        falls_first = _delays_s(falls_s, left_s) < _delays_s(rises_s, left_s)
        if falls_first.mean() > _INVERTED_SHARE:
            raise InputError(
                f"{name} is high at rest, and falls with each pulse. A laser there would be on: invert it."
            )
        if sum(left_s[0] - SETTLE_S / 2 < time_s < left_s[0] - _EARLY_S for time_s in rises_s) > 1:
            raise InputError(
                f"{name} changes with no pulse sent. Is it the right input, and is it plugged in?"
            )
        if n_seen < len(left_s):
            others = {
                marker.text.removesuffix(" high") for marker in self._markers if marker.text.endswith(" high")
            }
            hint = f" Inputs that did rise: {', '.join(sorted(others))}." if others and not n_seen else ""
            raise InputError(
                f"{n_seen} of {len(left_s)} pulses showed on {name}. Check the stimulator's power, the wire "
                f"back to the rig, and that loopback_input names a channel or a line such as TTL1.{hint}"
            )

    def _take(self, chunk: Chunk) -> None:
        info = self._source.info
        assert info
        self._markers += chunk.markers
        if not len(chunk.samples):
            return
        self._newest_s = (chunk.start_sample + len(chunk.samples)) / info.rate_hz
        for name in set(self._names):
            if channel := input_channel(name, info.channel_names):
                samples = chunk.samples[:, info.channel_names.index(channel)].copy()
                self._pieces.setdefault(name, []).append((chunk.start_sample, samples))

    def _edges(self, name: str, threshold: float | None) -> list[Marker]:
        info = self._source.info
        if not (info and (channel := input_channel(name, info.channel_names))):
            return self._markers
        reader = LevelReader(info, channel, threshold, info.rate_hz)
        return [edge for start, samples in self._pieces[name] for edge in reader.edges(samples, start)]

    def _midway(self, name: str) -> float:
        info = self._source.info
        assert info
        samples = np.nan_to_num(np.concatenate([samples for _, samples in self._pieces[name]]))
        scale = units_per_setting(info, input_channel(name, info.channel_names) or "")
        return float(samples.min() + samples.max()) / 2 / scale


def _times_s(markers: Sequence[Marker], text: str) -> list[float]:
    return sorted(marker.time_s for marker in markers if plain(marker.text) == plain(text))


def _delays_s(edges_s: Sequence[float], left_s: Sequence[float]) -> Floats:
    """From each pulse to its first edge, or infinity if none came in time."""
    padded_s = np.array([*edges_s, np.inf])
    delays_s = padded_s[np.searchsorted(padded_s, np.array(left_s) - _EARLY_S)] - left_s
    return np.where(delays_s < LONGEST_DELAY_S, delays_s, np.inf)


def _delays_ms(markers: Sequence[Marker], name: str, left_s: Sequence[float]) -> list[float]:
    """To the first rise after each pulse that has one."""
    delays_s = _delays_s(_times_s(markers, f"{name} high"), left_s)
    return [1000 * float(delay_s) for delay_s in delays_s if np.isfinite(delay_s)]
