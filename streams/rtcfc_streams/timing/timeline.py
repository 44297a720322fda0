"""One unbroken count of samples for a stream, whatever its timestamps do."""

import math
from collections import deque
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from rtcfc_streams.source import SourceNotice
from rtcfc_streams.timing.clock import StampClock, Stamps
from rtcfc_streams.timing.gaps import LossDetector, Pull, Pushes
from rtcfc_streams.timing.rate import RateMeter

MAX_RATE_ERROR = 0.02
"""Far beyond any crystal, and less than the 2.4% between 1000 and 1024 Hz."""
_RESTORED_RATE_ERROR = 0.015
_FORWARD_LEAP_S = 30.0
"""A smaller step forward is taken for a gap, which is the safer mistake."""
_BACKWARD_LEAP_S = 0.1
_ONE_LEAP_S = 1.0
"""Leaps this close together are reported once."""
_MAX_STAMP_S = 1e10
_STRAY_S = 30.0
"""A stamp within a pull is taken to lie no further than this before its neighbours."""
_CATCHING_UP_S = 0.04
_ARRIVAL_WINDOW_S = 4.0
_ALIGN_AGAIN_S = 5.0
"""The first arrivals after a gap may be late, so the clocks are compared again once that has settled."""
_ALIGN_EVERY_S = 60.0
"""In a minute, two crystals drift apart by a few milliseconds at most."""
_MAX_ANCHORS = 1000


class Run(NamedTuple):
    """The next `n_samples` received belong at `start_sample`."""

    start_sample: int
    n_samples: int


class Line(NamedTuple):
    """Sample n was acquired at `origin_at + n * period_s`."""

    origin_at: float
    period_s: float
    stamp_offset_s: float
    """Added to a stamp of the source, it gives the time of acquisition."""

    def clock_at(self, position: float) -> float:
        return self.origin_at + position * self.period_s

    def position_at(self, clock_s: float) -> float:
        return (clock_s - self.origin_at) / self.period_s


class _Anchor(NamedTuple):
    """One sample by three clocks: our count, the source's own stamp, and that of the arrival times."""

    position: int
    stamp: float
    acquired_at: float


class Timeline:
    """Takes stamps with their arrival times, and says in order where the samples belong and what went wrong.

    `exact` is for a source that stamps each sample with its true time.
    """

    def __init__(self, rate_hz: float, speed: float = 1.0, exact: bool = False) -> None:
        self._rate_hz = rate_hz
        self._exact = exact
        self._nominal_s = 1 / (rate_hz * speed)
        self._clock = StampClock()
        self._gaps = LossDetector(self._nominal_s, exact)
        self._stamp_rate = RateMeter(self._nominal_s)
        # Stamps that a source derives from its sample count always agree with the declared rate.
        self._arrival_rate = RateMeter(self._nominal_s, _ARRIVAL_WINDOW_S)
        self._metered_pushes = Pushes(self._nominal_s)
        self._unmetered: Pull | None = None
        self._mismatched = False
        self._last: tuple[float, float] | None = None
        """The newest stamp as sent, and its arrival time."""
        self._leapt_at = -math.inf
        self._peak_lag_s = 0.0
        self._correction_s: float | None = None
        self._anchors: deque[_Anchor] = deque(maxlen=_MAX_ANCHORS)
        self._anchor_due = 0.0
        self._continues_at = (-1, 0.0)
        """The next position, and the shift of the stamps, if nothing is lost and no clock leaps."""
        self.line: Line | None = None
        """As it holds for the newest samples. Any thread may read it."""

    @property
    def chunk_s(self) -> float:
        return self._gaps.chunk_s

    @property
    def latency_s(self) -> float:
        return self._clock.latency_s

    def add(self, stamps: Stamps, arrived_at: float) -> list[Run | SourceNotice]:
        if not abs(stamps[-1]) < _MAX_STAMP_S:  # NaN, or not seconds.
            stamps = arrived_at + np.arange(1 - len(stamps), 1) * self._gaps.period_s
        items: list[Run | SourceNotice] = []
        newest = float(stamps[-1])
        previous, previous_at = self._last or (newest, arrived_at)
        if self._is_leap(newest, arrived_at, previous, previous_at):
            at = int(np.argmax(np.abs(stamps - newest) < np.abs(stamps - previous)))
            items += self.add(stamps[:at], arrived_at) if at else []
            items += self._leap(newest - previous, arrived_at)
            stamps, previous = stamps[at:], newest
        self._last = newest, arrived_at
        stamps = np.fmax(stamps, min(previous, newest) - _STRAY_S)
        return items + self._place(self._clock.convert(stamps, arrived_at, self._gaps.hold_s))

    def pause(self) -> list[Run | SourceNotice]:
        """The source has gone silent: place what is held. It may resume with stamps that hide the pause."""
        items = self._flush()
        if not self._exact:
            self._clock.doubt()
        return items

    def restart(self) -> list[Run | SourceNotice]:
        """What follows comes from a new start of the source: after a gap, and perhaps on another clock."""
        items = self._flush()
        self._clock.doubt()
        self._gaps.expect_gap()
        self._last = self._correction_s = None
        return items

    def correct(self, correction_s: float) -> None:
        """Say what must be added to the source's clock to get the clock of the arrival times."""
        self._correction_s = correction_s

    def alignments(self, stop_position: int, unix_offset_s: float) -> list[SourceNotice]:
        """What relates the samples before this position to other records. For the thread that reads them.

        `unix_offset_s` is what must be added to the arrival times to get Unix time.
        """
        notices = []
        while self._anchors and self._anchors[0].position < stop_position:
            anchor = self._anchors.popleft()
            signal_s = round(anchor.position / self._rate_hz, 6)
            utc = datetime.fromtimestamp(anchor.acquired_at + unix_offset_s, UTC).isoformat(
                "T", "milliseconds"
            )
            details = {"signal_s": signal_s, "utc": utc, **self._source_time(anchor.stamp)}
            notices.append(SourceNotice("alignment", f"The sample at signal_s was taken at {utc}.", details))
        return notices

    def _source_time(self, stamp: float) -> dict[str, float]:
        return {"lsl_time_s": round(stamp, 6)}

    def _anchor(self, block: Pull) -> None:
        """Keep the clocks' readings for the first sample after a gap or a leap, and then now and again."""
        position, shift_s = block.start_sample, self._clock.shift_s
        is_break = (position, shift_s) != self._continues_at
        self._continues_at = block.last_sample + 1, shift_s
        if is_break or position >= self._anchor_due:
            self._anchor_due = position + self._rate_hz * (_ALIGN_AGAIN_S if is_break else _ALIGN_EVERY_S)
            stamp = float(block.stamps[0]) if self._exact else self._gaps.stamp_at(position)
            self._anchors.append(_Anchor(position, stamp - shift_s, stamp + self._clock.offset_s))

    def _is_leap(self, stamp: float, arrived_at: float, last_stamp: float, last_arrived_at: float) -> bool:
        push_s = max(self.chunk_s, self._gaps.pushes.usual_size * self._nominal_s)
        if stamp < last_stamp - max(_BACKWARD_LEAP_S, 3 * push_s):
            return True
        if stamp - last_stamp < _FORWARD_LEAP_S:
            return False
        if not self._clock.is_settled:
            return stamp - last_stamp - (arrived_at - last_arrived_at) > _FORWARD_LEAP_S
        return stamp + self._clock.shift_s + self._clock.offset_s - arrived_at > _FORWARD_LEAP_S

    def _leap(self, step_s: float, arrived_at: float) -> list[Run | SourceNotice]:
        items = self._place(self._clock.settle())
        self._clock.doubt()
        self._correction_s = None
        if arrived_at - self._leapt_at > _ONE_LEAP_S:
            message = f"The source's clock leapt by {step_s:+,.1f} s. Results are not affected."
            items.append(SourceNotice("clock_leap", message, {"leap_s": step_s}))
        self._leapt_at = arrived_at
        return items

    def _flush(self) -> list[Run | SourceNotice]:
        items = self._place(self._clock.settle()) + self._measure(self._gaps.decide(patient=False))
        self._unmetered = None
        self._stamp_rate.forget()
        self._arrival_rate.forget()
        return items

    def _place(self, arrivals: list[tuple[Stamps, float]]) -> list[Run | SourceNotice]:
        return [item for arrival in arrivals for item in self._measure(self._gaps.add(*arrival))]

    def _measure(self, blocks: list[Pull]) -> list[Run | SourceNotice]:
        if not blocks:
            return []
        items: list[Run | SourceNotice] = []
        for block in blocks:
            items.append(Run(block.start_sample, len(block.stamps)))
            if not self._exact:
                self._meter(block)
        last, arrived_at = block.last_sample, block.arrived_at
        self._gaps.period_s = self._stamp_rate.period_s
        stamp = self._gaps.stamp_at(last)
        self._clock.observe(stamp, arrived_at)
        if self._correction_s is not None and self._clock.is_settled and self._last:
            self._clock.correct(self._correction_s)
            self._correction_s = None
        acquired_at = stamp + self._clock.offset_s
        period_s = self._gaps.period_s
        self.line = Line(acquired_at - last * period_s, period_s, self._clock.shift_s + self._clock.offset_s)
        for block in blocks:
            self._anchor(block)
        lag_s = arrived_at - acquired_at
        if lag_s < self._peak_lag_s - _CATCHING_UP_S - self.chunk_s:
            self._arrival_rate.forget()  # A backlog that drains is not a faster source.
            self._peak_lag_s = lag_s
        self._peak_lag_s = max(self._peak_lag_s, lag_s)
        return self._check_rate() + items

    def _meter(self, block: Pull) -> None:
        """Only the end of a push has a stamp of its own: the rest follow from the declared rate."""
        earlier, self._unmetered = self._unmetered, block
        if self._metered_pushes.add(block.stamps, block.arrived_at) and earlier:
            self._stamp_rate.add(earlier.last_sample, float(earlier.stamps[-1]))
            self._arrival_rate.add(earlier.last_sample, earlier.arrived_at)

    def _check_rate(self) -> list[Run | SourceNotice]:
        limit = _RESTORED_RATE_ERROR if self._mismatched else MAX_RATE_ERROR
        ratios = [self._nominal_s / meter.period_s for meter in (self._stamp_rate, self._arrival_rate)]
        wrong = [ratio for ratio in ratios if abs(ratio - 1) > limit]
        if bool(wrong) == self._mismatched:
            return []
        self._mismatched = bool(wrong)
        measured_hz = (wrong or ratios)[0] * self._rate_hz
        details = {"declared_rate_hz": self._rate_hz, "measured_rate_hz": round(measured_hz, 1)}
        if not wrong:
            message = f"Samples arrive at the declared {self._rate_hz:g} Hz again."
            return [SourceNotice("rate_restored", message, details)]
        message = (
            f"The stream declares {self._rate_hz:g} Hz, but {measured_hz:.0f} samples arrive each second, so "
            "results are invalid. Correct the rate in the program that sends it. To play a file faster or "
            "slower, use `rtcfc replay --speed`."
        )
        return [SourceNotice("rate_mismatch", message, details)]


class CountedTimeline(Timeline):
    """The counter gives every loss exactly. Where it starts anew, arrival times give the gap."""

    def __init__(self, rate_hz: float) -> None:
        super().__init__(rate_hz, exact=True)
        self._next_counter: int | None = None

    def count(self, counter: int, n_samples: int, arrived_at: float) -> list[Run | SourceNotice]:
        """Take `n_samples` consecutive samples, of which the rig calls the first `counter`."""
        goes_back = self._next_counter is not None and counter < self._next_counter
        items = self.restart() if goes_back else []
        self._next_counter = counter + n_samples
        return items + self.add(np.arange(counter, counter + n_samples) / self._rate_hz, arrived_at)

    def pause(self) -> list[Run | SourceNotice]:
        items = super().pause()
        self._clock.doubt()  # Some programs count on from where they were stopped.
        return items

    def _leap(self, step_s: float, arrived_at: float) -> list[Run | SourceNotice]:
        """A clock can leap with no loss of signal. A counter cannot."""
        return self.restart()

    def _source_time(self, stamp: float) -> dict[str, float]:
        return {"rig_sample": round(stamp * self._rate_hz)}
