"""Fills losses that are too brief to matter, which would otherwise cost a whole window of results each."""

import numpy as np

from rtcfc_streams.model import Gap, Samples
from rtcfc_streams.recording import Recording
from rtcfc_streams.timing.gaps import MIN_GAP_S

_MOST_SHARE = 0.01
"""How much of the signal may be filled in. Beyond that, losses stay gaps."""


def bridged(recording: Recording) -> Recording:
    """The same signal at the same times, with a line across each loss that a live run passes over."""
    most = MIN_GAP_S * recording.info.rate_hz
    brief = []
    allowance = 2 * most
    index = 0
    for gap in recording.gaps:
        # The allowance grows with the signal since the last gap, up to two of the longest losses.
        allowance = min(2 * most, allowance + _MOST_SHARE * (gap.index - index))
        index = gap.index
        is_brief = abs(gap.clock_step) < most + 0.5
        if is_brief and gap.n_missing <= allowance and 0 < index < recording.n_samples:
            allowance -= gap.n_missing
            brief.append(gap)
    return _Bridged(recording, brief) if brief else recording


class _Bridged(Recording):
    def __init__(self, source: Recording, brief: list[Gap]) -> None:
        self._source = source
        indices, lengths = np.array([(gap.index, gap.n_missing) for gap in brief]).T
        filled = np.cumsum(np.r_[0, lengths])
        # Rows map to the source's by straight lines between the two edges of each loss.
        self._source_rows = np.r_[-1, np.c_[indices - 1, indices].ravel(), source.n_samples]
        self._rows = self._source_rows + np.repeat(filled, 2)
        is_brief = set(map(id, brief))
        gaps = [
            Gap(gap.index + int(filled[indices.searchsorted(gap.index)]), gap.n_missing)
            for gap in source.gaps
            if id(gap) not in is_brief
        ]
        note = (
            f"Losses of up to {MIN_GAP_S * 1000:g} ms were bridged with a straight line: {len(brief):,} of "
            f"them, {1000 * filled[-1] / source.info.rate_hz:,.3g} ms in all."
        )
        super().__init__(
            source.info,
            source.n_samples + int(filled[-1]),
            format_name=source.format_name,
            gaps=gaps,
            markers=source.markers,
            notes=[*source.notes, note],
            began_at=source.began_at,
        )

    def _read(self, start: int, stop: int) -> Samples:
        at = np.interp(np.arange(start, stop), self._rows, self._source_rows)
        before = at.astype(int)
        stored = self._source.read(before[0], before[-1] + 2)
        samples: Samples = stored[before - before[0]]
        (between,) = np.nonzero(at > before)
        rises = stored[before[between] - before[0] + 1] - samples[between]
        samples[between] += rises * (at - before)[between, None]
        return samples
