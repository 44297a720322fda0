"""The measures that need the signal: spectra, coherence and comodulograms, from a sample of each part."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import combinations

import numpy as np
from scipy import ndimage

from rtcfc.arrays import Band, Floats, Ints
from rtcfc.engine.coupling.comodulogram import Grid
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.events.layout import Layout
from rtcfc.report.analyses import spectra
from rtcfc.report.analyses.blocks import Blocks, corrected_mi, total
from rtcfc.report.analyses.comodulograms import comodulogram_seconds
from rtcfc.report.analyses.trace import GAMMA_HZ, HFO_HZ, PIECE_S, S, Trace, margin_s
from rtcfc.report.measures.periods import OUTSIDE, Labelling, Parts
from rtcfc.report.measures.table import Measurement
from rtcfc.report.signal import RunSignal
from rtcfc.report.spoilt_bands import SpoiltBand

BANDS_HZ = {"delta": (1.0, 4.0), "theta": (4.0, 12.0), "gamma": GAMMA_HZ, "hfo": HFO_HZ}
_SLOW_HZ = (1.0, 12.0)
"""Where a study of delta looks for the peak. In López-Azcárate 2013, a drug moves it from delta to theta."""
SPECTRUM_HZ = np.arange(1, 200.1, 0.25)
_USABLE_SHARE = 0.45
"""Of the rate. Anti-alias filters cut in above it."""
_SETTLING_S = 5
"""For the mains to be cancelled again after signal has been skipped."""
_PEAK_OVER_BIAS = 10
"""A comodulogram's peak is at least this many times what chance gives on average."""
_TOP_OF_PEAK = 0.8
"""Of its height. Every filter that passes a rhythm gives a like MI, so the highest cell is erratic."""

_Place = tuple[str, str, tuple[str, ...]]
"""A period, a state and the channels."""


def sampled(parts: Parts, most_s: int) -> Parts:
    """About `most_s` of each part, in whole pieces that are spread evenly over it."""
    labels = np.full_like(parts.labels, OUTSIDE)
    for label in np.setdiff1d(parts.labels, [OUTSIDE]):
        seconds = np.flatnonzero(parts.labels == label)
        pieces = np.unique(seconds // PIECE_S)
        n_chosen = math.ceil(len(pieces) * min(1, most_s / len(seconds)))
        chosen = pieces[((np.arange(n_chosen) + 0.5) * len(pieces) / n_chosen).astype(int)]
        labels[seconds[np.isin(seconds // PIECE_S, chosen)]] = label
    return Labelling(parts.names, labels)


class SignalMeasures:
    """Sums over the parts of a run. `detailed` parts get every measure, and `brief` ones only band power."""

    def __init__(self, layout: Layout, grid: Grid, detailed: Sequence[Parts], brief: Sequence[Parts]) -> None:
        self._layout, self._grid = layout, grid
        self._detailed, self._divisions = detailed, [*detailed, *brief]
        self._spectra: dict[_Place, spectra.Spectrum] = {}
        self._cross_spectra: dict[_Place, spectra.CrossSpectrum] = {}
        self._maps: dict[_Place, Blocks] = defaultdict(Blocks)
        self._spoilt_bands: dict[_Place, set[SpoiltBand]] = defaultdict(set)

    def read(self, signal: RunSignal, channels: Sequence[str], progress: Callable[[float], None]) -> None:
        """`progress` is told which share of the run is done."""
        margin = margin_s(self._layout.rate_hz, self._grid.phase_bands, spectra.SPECTRUM_SEGMENT_S / 2)
        is_sampled = np.any([parts.labels != OUTSIDE for parts in self._divisions], axis=0)
        is_needed = ndimage.maximum_filter1d(is_sampled, 2 * (margin + _SETTLING_S) + 1)
        for piece in signal.traces(channels, is_needed, margin):
            self._add(dict(zip(channels, piece, strict=True)), piece[0].seconds)
            progress(min(1, int(piece[0].seconds[-1]) / len(is_needed)))

    def measurements(self) -> Iterator[Measurement]:
        for place, spectrum in self._spectra.items():
            if spectrum.n_segments:
                yield from self._of_spectrum(place, spectrum)
        for place, cross_spectrum in self._cross_spectra.items():
            if cross_spectrum.n_segments > 1:
                yield from self._of_cross_spectrum(place, cross_spectrum)
        for place, blocks in self._maps.items():
            if blocks.n_seconds:
                yield from self._of_comodulogram(place, blocks)

    def _add(self, traces: dict[str, Trace], seconds: Ints) -> None:
        histograms: dict[str, PhaseHistogram] = {}
        for parts in self._divisions:
            own_labels = parts.labels.take(seconds, mode="clip")
            for label in np.setdiff1d(own_labels, [OUTSIDE]):
                period, state = parts.names[int(label)]
                during = {
                    name: trace.during(parts.labels == label) or trace for name, trace in traces.items()
                }
                for channel, trace in during.items():
                    place = period, state, (channel,)
                    _accumulate(self._spectra, place, spectra.spectrum_of(trace))
                    own_s = seconds[own_labels == label]
                    spoilt = (band for band in trace.spoilt_bands if band.touches(own_s, own_s + 1).any())
                    self._spoilt_bands[place].update(spoilt)
                    grid = self._grid.within(self._layout.usable_rate_hz(channel))
                    if parts in self._detailed and grid.amplitude_hz:
                        if channel not in histograms:
                            histograms[channel] = comodulogram_seconds(traces[channel], traces[channel], grid)
                        self._maps[place].add(histograms[channel][own_labels == label])
                for site in combinations(during, 2) if parts in self._detailed else ():
                    cross_spectrum = spectra.cross_spectrum_of(during[site[0]], during[site[1]])
                    _accumulate(self._cross_spectra, (period, state, site), cross_spectrum)

    def _top_hz(self, place: _Place) -> float:
        return _USABLE_SHARE * min(map(self._layout.usable_rate_hz, place[2]))

    def _bands(self, place: _Place) -> list[tuple[str, Band]]:
        return [(name, band) for name, band in BANDS_HZ.items() if band[1] <= self._top_hz(place)]

    def _remark(self, place: _Place, band_hz: Band) -> str:
        """Spectra show the signal as it is, so a tone adds to the power and coherence of its band."""
        period, state, channels = place
        spoilt = (band for channel in channels for band in self._spoilt_bands[period, state, (channel,)])
        return "warned of spoilt_band" if any(band.overlaps(band_hz) for band in spoilt) else ""

    def _of_spectrum(self, place: _Place, spectrum: spectra.Spectrum) -> Iterator[Measurement]:
        seconds = spectrum.n_segments * spectra.SPECTRUM_SEGMENT_S / 2
        for name, band in self._bands(place):
            remark = self._remark(place, band)
            yield Measurement(*place, f"power:{name}", spectrum.band_power(band), seconds, remark=remark)
        if any(place[:2] in parts.names for parts in self._detailed):
            peak_bands = {"theta": BANDS_HZ["theta"]}
            if self._grid.phase_hz[0] <= _SLOW_HZ[0]:
                peak_bands["slow"] = _SLOW_HZ
            for name, band in peak_bands.items():
                if math.isfinite(peak_hz := spectrum.peak_hz(band)):
                    yield Measurement(*place, f"peak_hz:{name}", peak_hz, seconds)
            density = np.interp(SPECTRUM_HZ, spectrum.frequencies_hz, spectrum.density)
            density = np.where(self._top_hz(place) < SPECTRUM_HZ, np.nan, density)
            yield Measurement(*place, "spectrum", density.tolist(), seconds)

    def _of_cross_spectrum(self, place: _Place, spectrum: spectra.CrossSpectrum) -> Iterator[Measurement]:
        """Unrelated signals have a squared coherence of one over the number of segments. It is taken out."""
        chance = 1 / spectrum.n_segments
        seconds = spectrum.n_segments * spectra.COHERENCE_SEGMENT_S / 2
        for name, (low_hz, high_hz) in self._bands(place):
            is_in_band = (spectrum.frequencies_hz >= low_hz) & (spectrum.frequencies_hz <= high_hz)
            squared = (np.mean(spectrum.coherence[is_in_band] ** 2) - chance) / (1 - chance)
            coherence = math.sqrt(max(squared, 0))
            remark = self._remark(place, (low_hz, high_hz))
            yield Measurement(*place, f"coherence:{name}", coherence, seconds, chance**0.5, remark=remark)

    def _of_comodulogram(self, place: _Place, blocks: Blocks) -> Iterator[Measurement]:
        """The map, and for each pair the frequencies of the highest cell in its amplitude band."""
        sums, counts = np.broadcast_arrays(blocks.all.sums, blocks.all.counts)
        cells = PhaseHistogram(sums.reshape(len(sums), -1, N_BINS), counts.reshape(len(sums), -1, N_BINS))
        mi: Floats = corrected_mi(cells).reshape(sums.shape[1:3])
        bias: Floats = total(blocks.all).mi - mi
        phase_hz = np.array(self._grid.phase_hz)
        amplitude_hz = np.array(self._grid.amplitude_hz)
        mi = np.pad(mi, ((0, 0), (0, len(amplitude_hz) - mi.shape[1])), constant_values=np.nan)
        yield Measurement(*place, "comodulogram", mi.ravel().tolist(), blocks.n_seconds)
        for pair in self._layout.pairs:
            is_in_band = (amplitude_hz >= pair.amplitude_hz[0]) & (amplitude_hz <= pair.amplitude_hz[1])
            in_band = np.where(is_in_band, np.nan_to_num(mi), 0)
            row, column = np.unravel_index(in_band.argmax(), mi.shape)
            if in_band[row, column] > 0 and mi[row, column] > _PEAK_OVER_BIAS * bias[row, column]:
                for kind, peak_hz in [
                    ("modulating_hz", _centre_hz(phase_hz, mi[:, column], int(row))),
                    ("modulated_hz", _centre_hz(amplitude_hz, mi[row], int(column))),
                ]:
                    if peak_hz is not None:
                        yield Measurement(*place, f"{kind}:{pair.name}", peak_hz, blocks.n_seconds)


def _centre_hz(hz: Floats, values: Floats, at: int) -> float | None:
    """The centre of the top of the peak at `at`. None on the flank of a higher one, or at the map's edge."""
    excess = np.nan_to_num(values - _TOP_OF_PEAK * values[at])
    stretches, _ = ndimage.label(excess > 0)
    weights = np.where(stretches == stretches[at], excess, 0)
    if weights.argmax() != at or not 0 < at < np.isfinite(values).sum() - 1:
        return None
    return float(np.average(hz, weights=weights))


def _accumulate(sums: dict[_Place, S], place: _Place, part: S) -> None:
    sums[place] = sums[place] + part if place in sums else part
