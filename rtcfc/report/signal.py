"""Reads a run's signal again, conditioned and masked as the monitor had it."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.config.root import Config, SynchronySettings
from rtcfc.engine import Engine
from rtcfc.engine.dsp.history import BLOCKS_PER_SECOND, index_at
from rtcfc.events import Event, Fault, Signal
from rtcfc.events.layout import Layout
from rtcfc.report.analyses.trace import Block
from rtcfc.report.logs import Logs
from rtcfc.sampling.decimation import decimation_factor
from rtcfc_streams import Chunk, Recording, StreamInfo
from rtcfc_streams.selection import SelectedChannels

_CHUNK_S = 1


class RunSignal:
    def __init__(self, recording: Recording, config: Config, layout: Layout, logs: Logs) -> None:
        self.recording = recording
        self._config, self._layout, self._logs = config, layout, logs

    def blocks(self, channels: Sequence[str], during: Bools | None = None) -> Iterator[Block]:
        """The whole run, or the seconds that `during` marks, with NaN for what is masked."""
        recording = SelectedChannels(self.recording, channels)
        is_untrusted = self._logs.is_untrusted(channels)
        chunks = (
            chunk
            for chunk in self._chunks(recording)
            if during is None
            or during[min(int(chunk.start_sample / recording.info.rate_hz), len(during) - 1)]
        )
        for start, samples in self._conditioned(recording, chunks):
            index = index_at(start, self._layout.rate_hz)
            if not self._logs.distrusted[index : index + 1].any():
                samples[:, is_untrusted[min(index, len(is_untrusted) - 1)]] = np.nan
                yield start, samples

    def excerpt(self, channels: Sequence[str], start_s: int, stop_s: int) -> Floats:
        """The first unbroken part of this time, shaped (samples, channels), with NaN for what is masked."""
        recording = SelectedChannels(self.recording, channels)
        (start, stop), step = self._stored(start_s, stop_s), round(recording.info.rate_hz / 10)
        chunks = (
            Chunk(recording.read(at, min(at + step, stop)), at - start) for at in range(start, stop, step)
        )
        blocks = [samples for _, samples in self._conditioned(recording, chunks)]
        samples = np.concatenate([np.empty((0, len(channels)), np.float32), *blocks])
        return self._masked_as_logged(samples, channels, start_s, self._layout.rate_hz)

    def as_sampled(self, channels: Sequence[str], start_s: int, stop_s: int) -> Floats:
        """Like `excerpt`, but unfiltered and at the source's rate, and masked only by what the logs say."""
        samples = (
            SelectedChannels(self.recording, channels).read(*self._stored(start_s, stop_s)).astype(np.float32)
        )
        return self._masked_as_logged(samples, channels, start_s, self.recording.info.rate_hz)

    def by_second(self, channel: str, *, as_size: bool) -> Floats:
        """An unfiltered channel's mean in each second of the run, or its standard deviation."""
        recording = SelectedChannels(self.recording, [channel])
        totals = np.zeros((3, self._logs.duration_s + _CHUNK_S + 2))
        for chunk in self._chunks(recording):
            at = np.flatnonzero(np.isfinite(chunk.samples[:, 0]))
            values = chunk.samples[at, 0].astype(float)
            first = int(chunk.start_sample / recording.info.rate_hz)
            seconds = ((chunk.start_sample + at) / recording.info.rate_hz).astype(int) - first
            sums = np.array([np.bincount(seconds, values**power) for power in range(3)], float)
            totals[:, first : first + sums.shape[1]] += sums
        mean, mean_square = totals[1:] / np.where(totals[0] > 0, totals[0], np.nan)
        # Rounded, so that a constant channel stays constant.
        level: Floats = (np.sqrt(np.maximum(mean_square - mean**2, 0)) if as_size else mean).astype(
            np.float32
        )
        return level

    def _masked_as_logged(
        self, samples: Floats, channels: Sequence[str], start_s: int, rate_hz: float
    ) -> Floats:
        blocks = ((start_s + np.arange(len(samples)) / rate_hz) * BLOCKS_PER_SECOND).astype(int)
        samples[self._logs.distrusted.take(blocks, mode="clip")] = np.nan
        samples[self._logs.is_untrusted(channels).take(blocks, axis=0, mode="clip")] = np.nan
        return samples

    def _stored(self, start_s: int, stop_s: int) -> tuple[int, int]:
        """Where the first unbroken part of this time lies among the stored samples."""
        rate_hz = self.recording.info.rate_hz
        start, end = round(start_s * rate_hz), self.recording.n_samples
        for gap in self.recording.gaps:
            if gap.index > start:
                end = gap.index
                break
            start = max(gap.index, start - gap.n_missing)
        return start, min(end, start + round((stop_s - start_s) * rate_hz))

    def _chunks(self, recording: Recording) -> Iterator[Chunk]:
        """No further than the run went."""
        for chunk in recording.chunks():
            if chunk.start_sample / recording.info.rate_hz > self._logs.duration_s:
                return
            yield chunk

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
