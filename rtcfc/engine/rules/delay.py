"""The delayed control: what a rule would have sent in a bout is sent a set time after it instead."""

from collections import deque
from dataclasses import dataclass, field

from rtcfc.engine.rules.holding import Holder

LOOKAHEAD_S = 0.1
"""Pulses are announced this early, so that they keep their spacing."""


@dataclass
class RecordedBout:
    """The stimulation of one bout."""

    is_sham: bool
    times_s: deque[float] = field(default_factory=deque)
    holder: Holder = field(default_factory=lambda: Holder(0))
    due_s: float = 0.0
    _position_s: float | None = None

    @property
    def is_over(self) -> bool:
        return not self.times_s and not self.holder.hold and self.holder.is_spent

    def advance(self, step_s: float) -> list[float]:
        """Play on for `step_s`, and return how long after now each pulse of that step comes."""
        if not self.times_s:
            return []
        start_s = self.times_s[0] if self._position_s is None else self._position_s
        self._position_s = start_s + step_s
        waits_s = []
        while self.times_s and self.times_s[0] < self._position_s:
            waits_s.append(LOOKAHEAD_S + self.times_s.popleft() - start_s)
        return waits_s


class DelayedControl:
    """Records each bout, and says which one is due to be played."""

    def __init__(self, after_bout_s: float) -> None:
        self._after_bout_s = after_bout_s
        self._recording: RecordedBout | None = None
        self._waiting: deque[RecordedBout] = deque()

    def record(self, time_s: float | None, is_sham: bool) -> None:
        """A pulse, or with no time the start of a hold."""
        self._recording = self._recording or RecordedBout(is_sham)
        if time_s is not None:
            self._recording.times_s.append(time_s)

    def end_bout(self, time_s: float, held_s: float) -> None:
        if bout := self._recording:
            bout.due_s = time_s + self._after_bout_s
            bout.holder.allowance_s = held_s
            self._waiting.append(bout)
        self._recording = None

    def due(self, time_s: float) -> RecordedBout | None:
        """Bouts are played one after the other."""
        while self._waiting and self._waiting[0].is_over:
            self._waiting.popleft()
        return self._waiting[0] if self._waiting and self._waiting[0].due_s <= time_s + 1e-6 else None
