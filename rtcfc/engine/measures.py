"""The engine's second half: coupling and states, from the conditioned signal."""

from collections.abc import Sequence

from rtcfc.config import Config
from rtcfc.engine.coupling.meter import CouplingMeter
from rtcfc.engine.coupling.modulation import FASTEST_PHASE_HZ, ModulationMeter
from rtcfc.engine.coupling.sliding import Meter
from rtcfc.engine.coupling.synchrony_meter import SynchronyMeter
from rtcfc.engine.dsp.conditioner import BlockVerdict, Conditioner
from rtcfc.engine.states.model import StateModel
from rtcfc.engine.states.tracker import StateTracker
from rtcfc.events import Event
from rtcfc.events.layout import Layout, PairLayout


class Measures:
    """The meters and the state tracker of one animal. Each step returns events."""

    def __init__(self, layout: Layout, config: Config, signal: Conditioner, model: StateModel | None) -> None:
        self._judge = signal.judge
        self._meters = _make_meters(layout, config, signal)
        self._states = StateTracker(layout, config.states, model)

    def restart(self, next_sample: int) -> None:
        for meter in self._meters:
            meter.restart(next_sample)

    def advance(self, verdicts: Sequence[BlockVerdict]) -> list[list[Event]]:
        """For each block: its own events, and after them what it allows to be measured."""
        by_block = [list(verdict.events) for verdict in verdicts]
        for meter in self._meters:
            for events, measured in zip(by_block, meter.advance(verdicts), strict=True):
                events += measured
        return [events + self._judge.watch(events) + self._states.process(events) for events in by_block]

    def flush(self, verdict: BlockVerdict, is_end: bool) -> list[Event]:
        events = verdict.events + self._states.process(verdict.events)
        events += [event for meter in self._meters for event in meter.flush(verdict, is_end=is_end)]
        return events + (self._states.finish() if is_end else [])

    def interrupt(self, time_s: float, reason: str) -> list[Event]:
        return self._states.interrupt(time_s, reason)

    def invalidate(self, time_s: float, reason: str) -> list[Event]:
        for meter in self._meters:
            meter.forget_window()
        return self.interrupt(time_s, reason)


def _make_meters(layout: Layout, config: Config, signal: Conditioner) -> list[Meter]:
    """Pairs share a meter only if they share the phase signal, so that a slow band holds back no other."""
    groups: dict[object, list[PairLayout]] = {}
    for pair in layout.pairs:
        groups.setdefault((pair.phase_hz, pair.channels, pair.phase_channels), []).append(pair)
    meters: list[Meter] = []
    for pairs in groups.values():
        meters.append(CouplingMeter(pairs, layout, config, signal))
        if pairs[0].phase_hz[0] < FASTEST_PHASE_HZ:
            meters.append(ModulationMeter(pairs, layout, signal))
    if layout.sites:
        meters.append(SynchronyMeter(layout, config, signal))
    return meters
