"""Each second's phase histograms, so that the MI can be pooled again by a scoring that is made later.

A line is `time_s,pair,totals,powers`. The pair is its place in the layout. The totals are base64: for each
channel and bin a float32 sum of amplitudes, and after all those a uint16 count of samples for each. The
powers are base64 too: for each channel, `PhaseHistogram.power_sums` as float32. Older runs lack them.
"""

from binascii import a2b_base64, b2a_base64

import numpy as np

from rtcfc.events.histogram import N_BINS, N_POWER_SUMS, PhaseHistogram
from rtcfc.events.layout import Layout, PairLayout

HISTOGRAMS_FILE = "histograms.txt"


def histogram_line(time_s: float, place: int, histogram: PhaseHistogram) -> str:
    totals = histogram.sums.astype("<f4").tobytes() + histogram.counts.astype("<u2").tobytes()
    cells = [f"{time_s:.10g}", str(place), _base64(totals)]
    if histogram.power_sums is not None:
        cells.append(_base64(histogram.power_sums.astype("<f4").tobytes()))
    return ",".join(cells) + "\n"


def _base64(content: bytes) -> str:
    return b2a_base64(content, newline=False).decode()


def parse_histogram_line(line: str, layout: Layout) -> tuple[float, PairLayout, PhaseHistogram]:
    """Raises ValueError or IndexError for a damaged one."""
    time_s, place, text, *powers = line.split(",", maxsplit=3)
    pair = layout.pairs[int(place)]
    totals = a2b_base64(text)
    shape = len(pair.channels), N_BINS
    sums = np.frombuffer(totals, "<f4", shape[0] * N_BINS).reshape(shape)
    counts = np.frombuffer(totals, "<u2", offset=sums.nbytes).reshape(shape)
    power_sums = None
    if powers:
        power_sums = np.frombuffer(a2b_base64(powers[0]), "<f4").reshape(shape[0], N_POWER_SUMS)
    return float(time_s), pair, PhaseHistogram(sums, counts, power_sums)
