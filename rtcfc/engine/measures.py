"""The engine's second half: coupling and states, from the conditioned signal."""

from rtcfc.config import Config
from rtcfc.engine.coupling.meter import make_meters
from rtcfc.engine.coupling.sliding import Meter
from rtcfc.engine.coupling.synchrony_meter import SynchronyMeter
from rtcfc.engine.dsp.conditioner import Conditioner
from rtcfc.engine.states.model import StateModel
from rtcfc.engine.states.tracker import StateTracker
from rtcfc.events import Event
from rtcfc.events.layout import Layout


class Measures:
    """It only reads the conditioner, so it can run behind it: see `relay`. Each step returns events."""

    def __init__(self, layout: Layout, config: Config, signal: Conditioner, model: StateModel | None) -> None:
        self.signal = signal
        self._coupling = make_meters(layout, config, signal)
        self._meters: list[Meter] = [*self._coupling]
        if layout.sites:
            self._meters.append(SynchronyMeter(layout, config, signal))
        self._states = StateTracker(layout, config.states, model)

    def give_every_hop(self, is_wanted: bool) -> None:
        """If not, only the windows that are logged, which is all that the run folder and the states need."""
        for meter in self._coupling:
            meter.gives_every_hop = is_wanted

    def restart(self, next_sample: int) -> list[Event]:
        for meter in self._meters:
            meter.restart(next_sample)
        return []

    def advance(self, conditioned: list[Event]) -> list[Event]:
        """A block's events, and after them what they allow to be measured."""
        events = conditioned + [event for meter in self._meters for event in meter.advance()]
        return events + self._states.process(events)

    def flush(self, held_back: list[Event], is_end: bool) -> list[Event]:
        events = held_back + self._states.process(held_back)
        events += [event for meter in self._meters for event in meter.flush(is_end=is_end)]
        return events + (self._states.finish() if is_end else [])

    def interrupt(self, time_s: float, reason: str) -> list[Event]:
        return self._states.interrupt(time_s, reason)

    def invalidate(self, time_s: float, reason: str) -> list[Event]:
        for meter in self._meters:
            meter.forget_window()
        return self.interrupt(time_s, reason)
