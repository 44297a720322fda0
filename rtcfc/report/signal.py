"""Reads a run's signal again, conditioned and masked as the monitor had it."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache

import numpy as np

from rtcfc.arrays import Bools, Floats, Ints
from rtcfc.config.root import Config, SynchronySettings
from rtcfc.engine import Engine
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, index_at
from rtcfc.events import Event, Fault, Signal
from rtcfc.report.analyses.trace import Block, Trace, cut, joined, ratio
from rtcfc.report.logs import Logs
from rtcfc.run_folder.reader import Run
from rtcfc.run_folder.recorder import SIGNAL_FOLDER
from rtcfc.sampling.decimation import decimation_factor
from rtcfc_streams import Chunk, Recording, StreamInfo
from rtcfc_streams.selection import SelectedChannels

SETTLING_S = 5
"""For the mains to be cancelled again after signal has been skipped."""
_MAX_CHUNK_VALUES = 1_000_000


class RunSignal:
    """All samples come shaped (samples, channels), with NaN for what is missing or masked."""

    def __init__(self, recording: Recording, run: Run, logs: Logs) -> None:
        assert run.layout
        self.recording = recording
        self.filtered_channels = run.layout.neural if (run.path / SIGNAL_FOLDER).is_dir() else ()
        """Those that --record stored after conditioning, which took their slow changes out."""
        self._config, self._layout, self._logs = run.config, run.layout, logs
        self._untrusted_blocks = cache(self._find_untrusted_blocks)
        # For each unbroken stretch: the samples missing before it, and its ends with those counted in.
        self._n_missing = np.cumsum([0, *(gap.n_missing for gap in recording.gaps)]).tolist()
        stored_edges = np.array([0, *(gap.index for gap in recording.gaps), recording.n_samples])
        self._starts = (stored_edges[:-1] + self._n_missing).tolist()
        self._stops = (stored_edges[1:] + self._n_missing).tolist()

    def blocks(self, channels: Sequence[str], during: Bools | None = None) -> Iterator[Block]:
        """The conditioned signal of the whole run, or of the seconds that `during` marks."""
        is_read = np.ones(self._logs.duration_s, bool) if during is None else during
        # The part of a second at the run's end goes with the one before it.
        return self._blocks(channels, np.flatnonzero(np.append(is_read, is_read[-1])).tolist())

    def traces(self, channels: Sequence[str], during: Bools, margin_s: int) -> Iterator[list[Trace]]:
        """`blocks` in pieces, with a trace for each channel."""
        for piece in cut(self.blocks(channels, during), self._layout.rate_hz, margin_s, conditioned=True):
            yield [self._with_spoilt_bands(*each) for each in zip(piece, channels, strict=True)]

    def excerpt(self, channels: Sequence[str], start_s: int, stop_s: int) -> Floats:
        """The conditioned signal between two times."""
        blocks = self._blocks(channels, range(start_s - SETTLING_S, stop_s + 1))
        start, stop = (round(time_s * self._layout.rate_hz) for time_s in (start_s, stop_s))
        return joined(blocks, start, stop, len(channels))

    def unmasked(self, channels: Sequence[str], start_s: int, stop_s: int) -> Floats:
        """Like `excerpt`, but unfiltered, unmasked and at the source's rate."""
        rate_hz = self.recording.info.rate_hz
        chunks = self._chunks(SelectedChannels(self.recording, channels), range(start_s, stop_s))
        blocks = ((chunk.start_sample, chunk.samples) for chunk in chunks)
        return joined(blocks, round(start_s * rate_hz), round(stop_s * rate_hz), len(channels))

    def as_sampled(self, channels: Sequence[str], start_s: int, stop_s: int) -> Floats:
        """Like `unmasked`, but masked by what the logs say."""
        samples = self.unmasked(channels, start_s, stop_s)
        indices = np.arange(start_s * BLOCKS_PER_SECOND, stop_s * BLOCKS_PER_SECOND)
        block_of_sample = np.arange(len(samples)) * len(indices) // max(len(samples), 1)
        samples[self._is_masked(channels, indices)[block_of_sample]] = np.nan
        return samples

    def by_second(self, channel: str, *, as_size: bool, during: Bools | None = None) -> Floats:
        """An unfiltered channel's mean in each second, or its standard deviation. NaN outside `during`."""
        recording = SelectedChannels(self.recording, [channel])
        totals = np.zeros((3, self._logs.duration_s + 1))
        for second in range(totals.shape[1]) if during is None else np.flatnonzero(during).tolist():
            for chunk in self._chunks(recording, [second]):
                values = chunk.samples[np.isfinite(chunk.samples)].astype(float)
                totals[:, second] += len(values), values.sum(), values @ values
        mean, mean_square = ratio(totals[1:], totals[0])
        level = np.sqrt(np.maximum(mean_square - mean**2, 0)) if as_size else mean
        # Rounded, so that a constant channel stays constant.
        rounded: Floats = level.astype(np.float32)
        return rounded

    def _with_spoilt_bands(self, trace: Trace, channel: str) -> Trace:
        start_s = np.array(trace.start_sample / trace.rate_hz)
        stop_s = start_s + len(trace.samples) / trace.rate_hz
        bands = self._logs.spoilt_bands.get(channel, [])
        bands = [band for band in bands if band.is_lasting or band.touches(start_s, stop_s)]
        return replace(trace, spoilt_bands=bands)

    def _blocks(self, channels: Sequence[str], seconds: Iterable[int]) -> Iterator[Block]:
        recording = SelectedChannels(self.recording, channels)
        for start, samples in self._conditioned(recording, self._chunks(recording, seconds)):
            index = index_at(start, self._layout.rate_hz)
            samples[:, self._is_masked(channels, np.array([index]))[0]] = np.nan
            yield start, samples

    def _is_masked(self, channels: Sequence[str], indices: Ints) -> Bools:
        """By the logs, for these tenths of a second. Shaped (indices, channels)."""
        is_masked = self._logs.distrusted.take(indices, mode="clip")[:, None].repeat(len(channels), axis=1)
        for column, channel in enumerate(channels):
            starts, stops = self._untrusted_blocks(channel)
            is_masked[:, column] |= starts.searchsorted(indices, "right") > stops.searchsorted(
                indices, "right"
            )
        return is_masked

    def _find_untrusted_blocks(self, channel: str) -> Ints:
        """The sorted starts and stops of its untrusted spans, with the time that a fault went unnoticed."""
        spans = (self._logs.untrusted or {}).get(channel, ())
        ends_s = [(start_s - fault.unnoticed_s, stop_s) for start_s, stop_s, fault in spans]
        return np.sort(np.round(np.reshape(ends_s, (-1, 2)).T * BLOCKS_PER_SECOND).astype(int))

    def _chunks(self, recording: Recording, seconds: Iterable[int]) -> Iterator[Chunk]:
        """What is stored of each of these seconds, no further than the run went."""
        rate_hz = recording.info.rate_hz
        step = _MAX_CHUNK_VALUES // recording.info.n_channels
        for second in seconds:
            if second > self._logs.duration_s:
                return
            start, stop = round(second * rate_hz), round((second + 1) * rate_hz)
            for stretch in range(bisect_right(self._stops, start), bisect_left(self._starts, stop)):
                end = min(stop, self._stops[stretch])
                n_missing = self._n_missing[stretch]
                for at in range(max(start, self._starts[stretch]), end, step):
                    yield Chunk(recording.read(at - n_missing, min(at + step, end) - n_missing), at)

    def _conditioned(self, recording: Recording, chunks: Iterable[Chunk]) -> Iterator[Block]:
        # Unnamed, because the engine would take a channel with EMG in its name for a muscle.
        info = StreamInfo.unnamed(recording.info.rate_hz, recording.info.n_channels)
        engine = Engine(info, self._conditioning_only(info))
        # The verdicts that rest on a channel's past are in the run's log, and are not made a second time.
        last_fault = max(Fault) if self._logs.untrusted is None else Fault.ARTEFACT
        for chunk in chunks:
            yield from _masked(engine.process(chunk), last_fault)
        yield from _masked(engine.finish(), last_fault)

    def _conditioning_only(self, info: StreamInfo) -> Config:
        pairs = {
            name: pair.model_copy(update={"enabled": False}) for name, pair in self._config.pairs.items()
        }
        if decimation_factor(info.rate_hz, 0) > round(info.rate_hz / self._layout.rate_hz):
            # The run's fastest pair called for a higher working rate than the usual one.
            name = max(self._layout.pairs, key=lambda pair: pair.amplitude_hz[1]).name
            update = {"enabled": True, "phase_channel": None, "amplitude_channels": info.channel_names[:1]}
            pairs[name] = pairs[name].model_copy(update=update)
        return Config(
            window_s=self._config.window_s,
            hop_s=self._config.hop_s,
            mains_hz=self._config.mains_hz,
            mask_artefacts=self._config.mask_artefacts,
            pairs=pairs,
            synchrony=SynchronySettings(sites=()),
        )


def _masked(events: Iterable[Event], last_fault: Fault) -> Iterator[Block]:
    for event in events:
        if isinstance(event, Signal):
            is_masked = (event.faults != 0) & (event.faults <= int(last_fault))
            yield event.start_sample, np.where(is_masked, np.nan, event.samples)
