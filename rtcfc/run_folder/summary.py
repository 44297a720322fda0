"""Pools the run's histograms, over all of it and by state. The MI of a pool is not a mean of MIs."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from dataclasses import asdict
from typing import Any, NamedTuple

from rtcfc.arrays import Bools, Floats
from rtcfc.events import (
    STATES,
    Alert,
    Coupling,
    Event,
    Outcome,
    Remainder,
    State,
    StateEstimate,
    TriggerResult,
    rounded,
)
from rtcfc.events.effect import StimulusEffect
from rtcfc.events.histogram import PhaseHistogram
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.modulation import Modulation, ModulationProfile
from rtcfc.run_folder.doubts import FOUND_WITHIN_S, Doubts

_STATE_MEMORY_S = 30
_MISMATCH_SHOWS_WITHIN_S = 60
_MAX_WARNINGS = 20


class _Second(NamedTuple):
    time_s: float
    pair: str
    state: State
    histogram: PhaseHistogram


class Summary:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._pools: dict[tuple[str, str], PhaseHistogram] = {}
        self._profiles: dict[tuple[str, str], ModulationProfile] = {}
        self._n_channels = {pair.name: len(pair.channels) for pair in layout.pairs}
        self._states: deque[tuple[float, State]] = deque(maxlen=_STATE_MEMORY_S)
        self._warnings: list[str] = []
        self._doubts = Doubts(layout)
        self._held: deque[_Second] = deque()
        """The newest seconds, which a fault that is found late may yet take out."""
        self._warned: dict[tuple[str, str, str], Bools] = {}
        """By pair, state and kind of alert, the channels on which it stood."""
        self.effects: dict[tuple[str, str], StimulusEffect] = {}
        """The newest, by rule and arm."""
        self.outcomes: dict[str, Counter[Outcome]] = defaultdict(Counter)
        """The count of each rule's triggers."""

    def add(self, event: Event) -> None:
        self._doubts.add(event)
        if isinstance(event, Coupling) and event.second is not None:
            self._pool(event.time_s, event.pair, event.second)
        elif isinstance(event, Remainder):
            self._pool(event.time_s, event.pair, event.histogram)
        elif isinstance(event, Modulation):
            for pair in event.pairs:
                for state in "all", self._state_at(event.time_s):
                    self._profile(pair, state).add_at(event.places, event.profile)
        elif isinstance(event, StimulusEffect):
            self.effects[event.rule, event.arm] = event
        elif isinstance(event, TriggerResult):
            self.outcomes[event.rule][event.outcome] += 1
        elif isinstance(event, StateEstimate):
            self._states.append((event.time_s, event.state))
        elif isinstance(event, Alert) and event.kind == "rate_mismatch":
            self._warnings = [f"At {event.time_s:.0f} s: {event.message}"]
            if event.time_s < _MISMATCH_SHOWS_WITHIN_S:
                self._held.clear()
                self._pools.clear()
                self._profiles.clear()
        elif (
            isinstance(event, Alert)
            and event.kind == "channel_changed"
            and len(self._warnings) < _MAX_WARNINGS
        ):
            self._warnings.append(f"At {event.time_s:.0f} s: {event.message}")

    def _state_at(self, time_s: float) -> State:
        """Slow phase bands report later than the state does."""
        return next((state for at_s, state in reversed(self._states) if at_s <= time_s), "unknown")

    def _profile(self, pair: str, state: str) -> ModulationProfile:
        if (pair, state) not in self._profiles:
            self._profiles[pair, state] = ModulationProfile.empty(self._n_channels[pair])
        return self._profiles[pair, state]

    def _pool(self, time_s: float, pair: str, histogram: PhaseHistogram) -> None:
        self._held.append(_Second(time_s, pair, self._state_at(time_s), histogram))
        while self._held[0].time_s < time_s - FOUND_WITHIN_S:
            self._add_to(self._pools, self._held.popleft())
        self._doubts.forget_before(self._held[0].time_s)

    def _add_to(self, pools: dict[tuple[str, str], PhaseHistogram], second: _Second) -> None:
        time_s, pair, state, histogram = second
        is_unsafe, warned = self._doubts.of_second(time_s, pair)
        if is_unsafe is not None:
            histogram = histogram.map(lambda totals: totals * ~is_unsafe[:, None])
        for kind, has_it in warned:
            has_it = has_it & histogram.counts.any(axis=-1)
            for key in (pair, state, kind), (pair, "all", kind):
                self._warned[key] = has_it | self._warned.get(key, False)
        pool = pools.get((pair, state))
        pools[pair, state] = histogram if pool is None else pool + histogram

    def _all_pools(self) -> dict[tuple[str, str], PhaseHistogram]:
        pools = dict(self._pools)
        for second in self._held:
            self._add_to(pools, second)
        return pools

    def as_dict(self) -> dict[str, Any]:
        pools = self._all_pools()
        by_state = [
            row
            for pair in self._layout.pairs
            for state in STATES
            if (pool := pools.get((pair.name, state))) is not None and pool.counts.any()
            for row in self._rows(pair, state, pool)
            if row["channel"] not in self._layout.of_other_animals
        ]
        content: dict[str, Any] = {"coupling": self.whole_run() + by_state, "warnings": self._warnings}
        if self.effects:
            content["stimulation"] = [asdict(effect) for effect in self.effects.values()]
        return content

    def whole_run(self) -> list[dict[str, Any]]:
        rows = []
        all_pools = self._all_pools()
        for pair in self._layout.pairs:
            pools = (pool for (name, _), pool in all_pools.items() if name == pair.name)
            rows += self._rows(pair, "all", sum(pools, PhaseHistogram.empty(len(pair.channels))))
        return rows

    def _rows(self, pair: PairLayout, state: str, pool: PhaseHistogram) -> list[dict[str, Any]]:
        n_channels = len(pair.channels)
        warned = [(key[2], has_it) for key, has_it in self._warned.items() if key[:2] == (pair.name, state)]
        columns: dict[str, Sequence[Any]] = {
            "channel": pair.channels,
            "phase_channel": pair.phase_channels,
            "pair": [pair.name] * n_channels,
            "state": [state] * n_channels,
            "mi": rounded(pool.mi, 9),
            "preferred_phase_deg": rounded(pool.preferred_phase_deg, 2),
            "seconds": rounded(pool.counts.sum(axis=-1) / self._layout.rate_hz, 2),
            "slow_power": _six_digits(pool.slow_power),
            "fast_power": _six_digits(pool.fast_power),
            "locked_power": _six_digits(pool.locked_power),
            "is_rhythm": self._profile(pair.name, state).is_rhythm(pair.amplitude_hz),
            "has_slow_peak": self._profile(pair.name, state).has_slow_peak(pair.phase_hz),
            "warnings": [[kind for kind, has_it in warned if has_it[row]] for row in range(n_channels)],
        }
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _six_digits(powers: Floats) -> list[float | None]:
    """A power may be of any size, since a file may be in volts or in counts."""
    return [float(f"{power:.6g}") if math.isfinite(power) else None for power in powers.tolist()]
