"""All the pairs of blocks of one arm, for one pair of bands."""

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.engine.effect.block_meter import BlockSums
from rtcfc.engine.effect.intervals import Interval, MiRatio, PowerRatio
from rtcfc.events.layout import PairLayout

_ERROR_RATES = {"mi": 0.03, "slow_power": 0.01, "fast_power": 0.01}
"""The chance that an interval ever misses. They add up to 5%, and the arms share each one equally."""
_BIAS_PER_SHARE = 1.0
"""On real theta, bridging blanks of up to 50 ms cost up to 0.4% of the slow power for each 1% of the time
that they hid, and longer ones about 1%. The other measures moved less."""


class PairPool:
    """Arrays have a value for each of the pair's channels, but `blank_s` has one for each of the meter's."""

    def __init__(self, pair: PairLayout, meter_channels: list[str], n_arms: int) -> None:
        n_channels = len(pair.channels)
        self.pair = pair
        self.n_pairs: Floats = np.zeros(n_channels)
        self.sources = np.array(
            [[meter_channels.index(name) for name in names] for names in (pair.channels, pair.phase_channels)]
        )
        """Where among the meter's channels the amplitudes and the phases are, shaped (2, channels)."""
        self._n_arms = n_arms
        self._mi = MiRatio(n_channels)
        self._slow_power = PowerRatio(n_channels)
        self._fast_power = PowerRatio(n_channels)
        self._share_sums = np.zeros((2, n_channels))
        self._shortest_blank_s = np.full(self.sources.shape, np.inf)

    @property
    def measured_shares(self) -> Floats:
        """Of the real and of the sham blocks, the mean share that lay outside the blanks: (2, channels)."""
        return self._share_sums / np.where(self.n_pairs > 0, self.n_pairs, np.nan)

    def add(self, real: BlockSums, sham: BlockSums, blank_s: Floats, least_samples: float) -> None:
        """`blank_s` is the shortest blank in the two blocks."""
        of_real, of_sham = real.values(least_samples), sham.values(least_samples)
        powers = [of_real.slow_power, of_real.fast_power, of_sham.slow_power, of_sham.fast_power]
        is_known = np.asarray((np.array(powers) > 0).all(axis=0))
        self._mi.add(of_real.modulation, of_sham.modulation, is_known)
        self._slow_power.add(of_real.slow_power, of_sham.slow_power, is_known)
        self._fast_power.add(of_real.fast_power, of_sham.fast_power, is_known)
        self.n_pairs += is_known
        for shares, sums in zip(self._share_sums, (real, sham), strict=True):
            shares[is_known] += sums.n_measured[is_known] / sums.n_sound[is_known]
        np.minimum(self._shortest_blank_s, blank_s[self.sources], out=self._shortest_blank_s, where=is_known)

    def require_blank(self, blank_s: Floats) -> list[str]:
        """Begin anew on each channel that has pooled a block with a shorter blank than this.

        Returns those that lose more than their newest pair of blocks.
        """
        spoilt = (self._shortest_blank_s < blank_s[self.sources]).any(axis=0)
        losers = [self.pair.channels[index] for index in np.flatnonzero(spoilt & (self.n_pairs > 1))]
        for ratio in self._mi, self._slow_power, self._fast_power:
            ratio.clear(spoilt)
        self.n_pairs[spoilt] = self._share_sums[:, spoilt] = 0
        self._shortest_blank_s[:, spoilt] = np.inf
        return losers

    def intervals(self) -> dict[str, Interval]:
        """By kind of measure, with room for the bias that comes of blanking one arm more than the other."""
        real_shares, sham_shares = self.measured_shares
        allowance = np.exp(_BIAS_PER_SHARE * np.abs(real_shares - sham_shares))
        ratios: tuple[MiRatio | PowerRatio, ...] = (self._mi, self._slow_power, self._fast_power)
        intervals = {}
        for (kind, error_rate), ratio in zip(_ERROR_RATES.items(), ratios, strict=True):
            best, low, high = ratio.interval(self.n_pairs, error_rate / self._n_arms)
            intervals[kind] = Interval(best, low / allowance, high * allowance)
        return intervals
