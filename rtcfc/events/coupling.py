"""Coupling within a site, and synchrony between sites."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.events.base import Event, rounded
from rtcfc.events.histogram import PhaseHistogram

COUPLING_FIELDS = (
    "time_s",
    "channel",
    "phase_channel",
    "pair",
    "mi",
    "preferred_phase_deg",
    "p_value",
    "valid_fraction",
    "mean_vector_length",
)
COUPLING_SCALES = 10.0 ** np.array([9, 2, 5, 3, 6])
"""The fields from `mi` on are logged to these numbers of decimals."""
SYNCHRONY_FIELDS = (
    "time_s",
    "channel",
    "other_channel",
    "coherence",
    "imaginary_coherence",
    "plv",
    "lead_deg",
    "valid_fraction",
)


@dataclass(frozen=True, eq=False)
class Coupling(Event):
    """One pair's window that ends at `time_s`, each hop. Arrays follow `PairLayout.channels`."""

    pair: str
    channels: tuple[str, ...]
    phase_channels: tuple[str, ...]
    histogram: PhaseHistogram
    """Empty for a channel that has no value."""
    valid_fraction: Floats
    reason: str = ""
    """Why no channel has a value, if that is so."""
    second: PhaseHistogram | None = None
    """On whole seconds, which are the logged ones: the last second alone, for pooling."""
    p_value: Floats | None = None
    """On whole seconds."""
    chance_mi: Floats | None = None
    """On whole seconds: the MI that 1% of surrogates exceed."""

    @cached_property
    def mi(self) -> Floats:
        """Tort's modulation index; NaN for no value."""
        return self.histogram.mi

    @cached_property
    def preferred_phase_deg(self) -> Floats:
        return self.histogram.preferred_phase_deg

    @property
    def slow_power(self) -> Floats:
        """The window's power in the phase band, in the signal's unit squared."""
        return self.histogram.slow_power

    @property
    def fast_power(self) -> Floats:
        """The window's power in the amplitude band."""
        return self.histogram.fast_power

    @property
    def locked_power(self) -> Floats:
        """How far the fast power swings with the slow phase. Uncoupled noise does not lower it."""
        return self.histogram.locked_power

    @property
    def is_logged(self) -> bool:
        return self.second is not None

    @cached_property
    def numbers(self) -> Floats:
        """Those of `coupling.csv` from `mi` on, rounded as they are logged, and shaped (channels, fields)."""
        numbers = np.empty((len(COUPLING_SCALES), len(self.channels)))
        numbers[0], numbers[1] = self.mi, self.preferred_phase_deg
        numbers[2] = np.nan if self.p_value is None else self.p_value
        numbers[3], numbers[4] = self.valid_fraction, self.histogram.mean_vector_length
        rounded_numbers: Floats = np.rint(numbers.T * COUPLING_SCALES) / COUPLING_SCALES
        return rounded_numbers

    def rows(self) -> list[dict[str, Any]]:
        """The rows of `coupling.csv`, with None for no value."""
        return [
            dict(zip(COUPLING_FIELDS, (self.time_s, channel, phase_channel, self.pair, *cells), strict=True))
            for channel, phase_channel, cells in zip(
                self.channels, self.phase_channels, rounded(self.numbers, 9), strict=True
            )
        ]


@dataclass(frozen=True, eq=False)
class Remainder(Event):
    """The part of a second before a gap or the end. With every `Coupling.second` it adds up to the run."""

    pair: str
    histogram: PhaseHistogram


@dataclass(frozen=True, eq=False)
class Synchrony(Event):
    """The window that ends at `time_s`, each second. Arrays follow `sites`, with NaN for no value."""

    sites: tuple[tuple[str, str], ...]
    coherence: Floats
    imaginary_coherence: Floats
    """Positive when the first site leads. A signal that reaches both sites at once cannot raise it."""
    plv: Floats
    lead_deg: Floats
    """How far the first site leads."""
    valid_fraction: Floats

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """The rows of `synchrony.csv`."""
        measures = [self.coherence, self.imaginary_coherence, self.plv, self.lead_deg, self.valid_fraction]
        for site, *values in zip(self.sites, *(rounded(measure, 4) for measure in measures), strict=True):
            yield self.time_s, *site, *values
