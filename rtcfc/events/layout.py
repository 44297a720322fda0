"""Which channel plays which part, and which pairs can be measured, for one stream and configuration."""

from collections.abc import Sequence
from dataclasses import dataclass

from rtcfc.arrays import Band
from rtcfc_streams import StreamInfo
from rtcfc_streams.derived import Derivation, Lead, find_leads


@dataclass(frozen=True)
class PairLayout:
    name: str
    phase_hz: Band
    amplitude_hz: Band
    channels: tuple[str, ...]
    """Where the amplitude is taken."""
    phase_channels: tuple[str, ...]
    """For each of `channels`, where the phase is taken."""


@dataclass(frozen=True)
class Layout:
    source: StreamInfo
    """The stream, with any derived channels listed after its own."""
    decimation: int
    channels: tuple[str, ...]
    """The columns of the conditioned signal: `neural`, then the EMG, then auxiliary channels."""
    neural: tuple[str, ...]
    emg: str | None
    pairs: tuple[PairLayout, ...]
    sites: tuple[tuple[str, str], ...] = ()
    """The pairs of channels whose synchrony is measured."""
    depth_order: tuple[str, ...] = ()
    """Neural channels from the top of the probe to its tip."""
    of_other_animals: tuple[str, ...] = ()
    """Neural channels that seem not to be of the animal whose states are scored."""
    accelerometer: tuple[str, ...] = ()
    """Auxiliary channels whose movement stands in for a missing EMG."""
    derived: tuple[Derivation, ...] = ()
    watched_only: tuple[str, ...] = ()
    """Neural channels that are there only so that a channel derived from them can be trusted."""

    @property
    def input_names(self) -> tuple[str, ...]:
        """The columns of the samples that arrive."""
        return self.source.channel_names[: self.source.n_channels - len(self.derived)]

    @property
    def needed_inputs(self) -> set[str]:
        """Those of `input_names` that are used, as they are or for a derived channel."""
        sources = {each.name: each.sources for each in self.derived}
        return {name for channel in self.channels for name in sources.get(channel, [channel])}

    def leads(self, channels: Sequence[str]) -> list[Lead]:
        """How to get these channels from the samples that arrive."""
        return find_leads(self.input_names, self.derived, channels)

    @property
    def state_channels(self) -> tuple[str, ...]:
        """The neural channels that the states may be read from, and that they hold for."""
        others = {*self.of_other_animals, *self.watched_only}
        return tuple(name for name in self.neural if name not in others)

    @property
    def rate_hz(self) -> float:
        """Of the conditioned signal."""
        return self.source.rate_hz / self.decimation

    def unit(self, channel: str) -> str:
        return self.source.units[self.source.channel_names.index(channel)]

    def usable_rate_hz(self, channel: str) -> float:
        """Lower than `rate_hz` for a channel that was sampled more slowly than the rest."""
        return min(self.rate_hz, self.source.native_rates_hz[self.source.channel_names.index(channel)])
