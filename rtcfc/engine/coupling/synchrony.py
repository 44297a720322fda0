"""Coherence, imaginary coherence and phase locking between two sites (von Nicolai 2014)."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from rtcfc.arrays import Complexes, Floats


@dataclass(frozen=True, eq=False)
class CrossSums:
    """Sums over samples of two analytic signals. Adding two pools their samples. An empty one gives NaN."""

    N_TERMS: ClassVar[int] = 7

    totals: Floats
    """On the first axis: the count, both powers, the cross product and its unit vector, as real numbers."""

    @classmethod
    def of(cls, first: Complexes, second: Complexes, axis: int = 0) -> "CrossSums":
        cross = first * second.conj()
        unit = cross / np.maximum(np.abs(cross), 1e-35)
        terms = [np.ones(cross.shape), np.abs(first) ** 2, np.abs(second) ** 2]
        terms += [cross.real, cross.imag, unit.real, unit.imag]
        return cls(np.array([term.sum(axis, dtype=float) for term in terms]))

    def __add__(self, other: "CrossSums") -> "CrossSums":
        return CrossSums(self.totals + other.totals)

    @property
    def coherency(self) -> Complexes:
        """Its size is the coherence, and its angle how far the first site leads."""
        count, first_power, second_power, real, imaginary, *_ = self.totals
        power = first_power * second_power
        scale = np.sqrt(np.where((count > 0) & (power > 0), power, np.nan))
        coherency: Complexes = real / scale + 1j * (imaginary / scale)
        return coherency

    @property
    def plv(self) -> Floats:
        """The phase-locking value."""
        count, *_, real, imaginary = self.totals
        plv: Floats = np.hypot(real, imaginary) / np.where(count > 0, count, np.nan)
        return plv
