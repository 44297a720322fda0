"""Notices mains that is not at 50 or 60 Hz. It cannot be cancelled, and it shows that the rate is wrong."""

import numpy as np
from scipy import fft, ndimage

from rtcfc.arrays import Floats
from rtcfc.engine.dsp.history import History
from rtcfc.events import Alert, Event
from rtcfc.events.layout import Layout

_SEGMENT_S = 2
_FIRST_S = 10
_BETWEEN_SEGMENTS_S = 120
"""A wrong rate shows in the first seconds, so after those a segment now and then is enough."""
_MAX_CHANNELS = 8
_STEP_HZ = 0.125
_TOLERANCE_HZ = 0.25
"""Real mains stays within 0.15 Hz of its nominal frequency."""
_CANDIDATES_HZ = np.arange(46, 65, 0.02)
_HARMONICS = np.arange(1, 7)
_BINS = np.rint(np.outer(_CANDIDATES_HZ, _HARMONICS) / _STEP_HZ).astype(int)
_FLANK_BINS, _FLANK_REACH_BINS = 57, 47
"""The middle of a flank and its half width: it lies from 1.25 to 13 Hz away."""
_N_BINS = _BINS.max() + _FLANK_BINS + _FLANK_REACH_BINS + 1
_LONE = 3.2
"""How far a line must rise above its flanks. The harmonics of a steady theta stand too close for that."""


def odd_fundamental_hz(samples: Floats, rate_hz: float) -> float | None:
    """The frequency of which two or more multiples are lone lines on one channel, unless 50 or 60 Hz."""
    tapered = samples.T * np.hanning(len(samples)).astype(np.float32)
    sizes = np.abs(fft.rfft(tapered, round(rate_hz / _STEP_HZ)))[:, :_N_BINS]
    sizes = np.pad(sizes, [(0, 0), (0, _N_BINS - sizes.shape[1])], constant_values=np.inf)
    flanks = ndimage.maximum_filter1d(sizes, 2 * _FLANK_REACH_BINS + 1)
    around = np.maximum(flanks[:, _BINS - _FLANK_BINS], flanks[:, _BINS + _FLANK_BINS])
    is_lone = sizes[:, _BINS] > _LONE * around
    # High harmonics tell the frequency best.
    strength = np.where(is_lone, sizes[:, _BINS] * _HARMONICS, 0).sum(axis=-1)
    strength[is_lone.sum(axis=-1) < 2] = 0
    line_hz = float(_CANDIDATES_HZ[strength.max(axis=0).argmax()])
    is_odd = min(abs(line_hz - 50), abs(line_hz - 60)) > _TOLERANCE_HZ
    return line_hz if strength.any() and is_odd else None


class OddMainsWatch:
    """Warns once, when two segments in a row agree."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._columns = slice(0, len(layout.neural), 1 + (len(layout.neural) - 1) // _MAX_CHANNELS)
        self._due_s = float(_SEGMENT_S)
        self._seen_hz: float | None = None

    def check(self, centred: History) -> list[Event]:
        rate_hz = self._layout.rate_hz
        time_s = centred.stop / rate_hz
        start = centred.stop - round(_SEGMENT_S * rate_hz)
        if time_s < self._due_s or start < centred.begins:
            return []
        line_hz = odd_fundamental_hz(centred.read(start, centred.stop)[:, self._columns], rate_hz)
        before_hz, self._seen_hz = self._seen_hz, line_hz
        is_urgent = line_hz is not None or time_s < _FIRST_S
        self._due_s = time_s + (_SEGMENT_S if is_urgent else _BETWEEN_SEGMENTS_S)
        if not (line_hz and before_hz and abs(line_hz - before_hz) < _TOLERANCE_HZ):
            return []
        self._due_s = np.inf
        mains_hz = 50 if line_hz < 55 else 60
        declared_hz = self._layout.source.rate_hz
        message = (
            f"There is hum at multiples of {line_hz:.1f} Hz, which is not cancelled and lowers the MI. If it "
            f"is {mains_hz} Hz mains, the sampling rate is about {declared_hz * mains_hz / line_hz:.0f} Hz "
            f"and not {declared_hz:g} Hz: correct it in the stream, or for a file with --rate."
        )
        return [Alert(time_s, "odd_mains", message, {"line_hz": round(line_hz, 2)})]
