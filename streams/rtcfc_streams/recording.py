"""A saved signal that can be read in pieces."""

from abc import ABC, abstractmethod
from bisect import bisect_left
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Chunk, Gap, Marker, Samples, StreamInfo

_MAX_CHUNK_VALUES = 2_000_000


class Recording(ABC):
    """A saved signal. `n_samples` and `read` count stored samples only; `chunks` adds the gaps."""

    def __init__(
        self,
        info: StreamInfo,
        n_samples: int,
        *,
        format_name: str,
        gaps: Sequence[Gap] = (),
        markers: Sequence[Marker] = (),
        notes: Sequence[str] = (),
        began_at: datetime | None = None,
    ) -> None:
        self.info = info
        self.began_at = began_at
        """When the first sample was taken, if the file says. Without a zone, it is the rig's local time."""
        self.n_samples = n_samples
        self.format_name = format_name
        self.gaps = tuple(sorted(gaps, key=lambda gap: gap.index))
        self.markers = tuple(sorted(markers, key=lambda marker: marker.time_s))
        self.notes = tuple(notes)
        """What the reader assumed or left out, for the user to see."""

    @abstractmethod
    def _read(self, start: int, stop: int) -> Samples:
        """Return stored samples, given that 0 <= start < stop <= n_samples."""

    @property
    def duration_s(self) -> float:
        """The time from the first sample to the end, gaps included."""
        return (self.n_samples + sum(gap.n_missing for gap in self.gaps)) / self.info.rate_hz

    def read(self, start: int = 0, stop: int | None = None) -> Samples:
        """Floats shaped (samples, channels), in µV where the file states a unit. Bounds act as in a slice."""
        start, stop, _ = slice(start, stop).indices(self.n_samples)
        if stop <= start:
            return np.empty((0, self.info.n_channels), np.float32)
        return self._read(start, stop)

    def chunks(self, chunk_samples: int | None = None) -> Iterator[Chunk]:
        """Every sample and marker once, in order. No chunk spans a gap. The default length is a second."""
        if chunk_samples is None:
            chunk_samples = max(1, min(round(self.info.rate_hz), _MAX_CHUNK_VALUES // self.info.n_channels))
        if chunk_samples < 1:
            raise InputError(f"A chunk cannot hold {chunk_samples} samples. Ask for one or more.")
        marker_times_s = [marker.time_s for marker in self.markers]
        edges = [0, *(gap.index for gap in self.gaps), self.n_samples]
        gap_sizes = [0, *(gap.n_missing for gap in self.gaps)]
        n_missing = n_marked = 0
        for (first, last), gap_size in zip(pairwise(edges), gap_sizes, strict=True):
            n_missing += gap_size
            for start in range(first, last, chunk_samples):
                stop = min(start + chunk_samples, last)
                end_s = (stop + n_missing) / self.info.rate_hz if stop < self.n_samples else np.inf
                n_due = bisect_left(marker_times_s, end_s)
                yield Chunk(self._read(start, stop), start + n_missing, self.markers[n_marked:n_due])
                n_marked = n_due


class ArrayRecording(Recording):
    """A recording held in an array shaped (samples, channels)."""

    def __init__(
        self,
        samples: ArrayLike,
        info: StreamInfo,
        *,
        format_name: str = "array",
        gaps: Sequence[Gap] = (),
        markers: Sequence[Marker] = (),
        notes: Sequence[str] = (),
    ) -> None:
        array = np.asarray(samples)
        self._samples = array[:, None] if array.ndim == 1 else array
        if self._samples.shape[1:] != (info.n_channels,):
            raise InputError(
                f"An array shaped {array.shape} does not hold {info.n_channels} channels. "
                "Give it as (samples, channels)."
            )
        super().__init__(info, len(array), format_name=format_name, gaps=gaps, markers=markers, notes=notes)

    def _read(self, start: int, stop: int) -> Samples:
        piece = self._samples[start:stop]
        return piece.astype(np.result_type(piece.dtype, np.float32))
