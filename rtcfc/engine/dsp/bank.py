"""Many bands of one channel at once, by FFT."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from scipy import fft

from rtcfc.arrays import Band, Complexes, Floats
from rtcfc.engine.dsp.filters import analytic_kernel, conditioned_kernel


class FilterBank:
    """Filters one signal with several kernels, each odd in length and centred on its instant."""

    def __init__(self, kernels: Sequence[Complexes]) -> None:
        self.half_length = max(map(len, kernels)) // 2
        self._kernels = np.zeros((len(kernels), 2 * self.half_length + 1), np.complex64)
        for row, kernel in zip(self._kernels, kernels, strict=True):
            row[self.half_length - len(kernel) // 2 :][: len(kernel)] = kernel
        self._spectra: Complexes = np.empty((0, 0), np.complex64)

    @classmethod
    def published(
        cls, rate_hz: float, bands: Sequence[Band], *, conditioned: bool = False, tail_s: float = 0.0
    ) -> Self:
        """With the filters of the live path."""
        design = conditioned_kernel if conditioned else analytic_kernel
        return cls([design(rate_hz, band, tail_s) for band in bands])

    def analytic(self, samples: Floats, reach: int | None = None) -> Complexes:
        """Shaped (bands, samples), less `reach` at each end: by default, and at least, `half_length`."""
        spare = 0 if reach is None else reach - self.half_length
        samples = samples[spare : len(samples) - spare]
        # Rounded up, so that pieces of nearly the same length share their spectra.
        n_fft = fft.next_fast_len(256 * (len(samples) // 256 + 1), real=True)
        if self._spectra.shape[1] != n_fft:
            self._spectra = fft.fft(self._kernels, n_fft)
        filtered: Complexes = fft.ifft(
            self._spectra * fft.fft(samples.astype(np.float32), n_fft), overwrite_x=True
        )
        return filtered[:, 2 * self.half_length : len(samples)]
