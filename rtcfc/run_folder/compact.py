"""coupling.bin: each second's coupling and histograms of a large probe, in a fifth of the room of text.

A record is one pair's second. It is a header, and then arrays of whole numbers, compressed with deflate.
Line breaks inside it are escaped and one ends it, so the file grows and survives a crash as a text file does.

The numbers of coupling.csv and the sample counts are kept exactly. Amplitudes and powers are rounded.
"""

import struct
import zlib
from dataclasses import dataclass

import numpy as np

from rtcfc.arrays import Floats, Ints
from rtcfc.events.coupling import COUPLING_SCALES
from rtcfc.events.histogram import N_BINS, PhaseHistogram
from rtcfc.events.layout import Layout, PairLayout

COMPACT_FILE = "coupling.bin"
MAX_PLAIN_ROWS = 192
"""With more rows a second than this, 96 channels with two pairs, text would take over 4 GB a day."""
CSV_INTERVAL_S = 10
"""Beside the compact file, coupling.csv keeps one window in ten: by default, windows end to end."""

_AMPLITUDE_STEP = 1 / 256
"""Of the logarithm, so 0.4%. By chance alone, a bin's mean over one second varies some 40 times as much."""
_POWER_STEP = 1 / 2048
_SMALLEST = 1e-30
"""Stands for zero, which has no logarithm."""
_HEADER = struct.Struct("<dB??")
"""The time, the pair's place in the layout, and whether there are numbers and a histogram."""
_ESCAPE, _ESCAPED_ESCAPE, _ESCAPED_NEWLINE = b"\x1b", b"\x1b\x01", b"\x1b\x02"


@dataclass(frozen=True)
class Record:
    time_s: float
    pair: PairLayout
    numbers: Floats | None
    """As `Coupling.numbers`. None for the part of a second before a gap or the end."""
    histogram: PhaseHistogram | None


def is_large(layout: Layout) -> bool:
    return sum(len(pair.channels) for pair in layout.pairs) > MAX_PLAIN_ROWS


def encode(record: Record, layout: Layout) -> bytes:
    """One line of the file."""
    arrays: list[Floats] = []
    if record.numbers is not None:
        is_known = np.isfinite(record.numbers)
        arrays += [is_known.astype(float), *np.where(is_known, record.numbers * COUPLING_SCALES, 0).T]
    if record.histogram is not None:
        arrays += _histogram_arrays(record.histogram)
    place = layout.pairs.index(record.pair)
    header = _HEADER.pack(record.time_s, place, record.numbers is not None, record.histogram is not None)
    compressor = zlib.compressobj(strategy=zlib.Z_RLE)
    parts = [compressor.compress(header)]
    for array in arrays:
        for plane in _byte_planes(np.rint(array).astype(np.int64).ravel()):
            # A block for each plane, so that each gets the Huffman code that suits it.
            parts += [compressor.compress(plane), compressor.flush(zlib.Z_BLOCK)]
    content = b"".join(parts) + compressor.flush()
    return content.replace(_ESCAPE, _ESCAPED_ESCAPE).replace(b"\n", _ESCAPED_NEWLINE) + b"\n"


def decode(line: bytes, layout: Layout, *, with_histogram: bool = True) -> Record:
    """Raises ValueError for a damaged line."""
    content = line[:-1].replace(_ESCAPED_NEWLINE, b"\n").replace(_ESCAPED_ESCAPE, _ESCAPE)
    try:
        payload = zlib.decompress(content)
        time_s, place, has_numbers, has_histogram = _HEADER.unpack_from(payload)
        pair = layout.pairs[place]
        reader = _ArrayReader(payload, _HEADER.size, len(pair.channels))
        numbers = histogram = None
        if has_numbers:
            is_known = reader.read(len(COUPLING_SCALES))
            values = np.hstack([reader.read() for _ in COUPLING_SCALES])
            numbers = np.where(is_known, values / COUPLING_SCALES, np.nan)
        if has_histogram and with_histogram:
            histogram = _read_histogram(reader)
    except (zlib.error, struct.error, IndexError) as error:
        raise ValueError("not a record") from error
    return Record(time_s, pair, numbers, histogram)


def _histogram_arrays(histogram: PhaseHistogram) -> list[Floats]:
    """Each bin's amplitude is given against its channel's level, which leaves small numbers."""
    is_filled = histogram.counts > 0
    steps = _log_steps(histogram.mean_amplitude, _AMPLITUDE_STEP)
    levels = np.rint((steps * is_filled).sum(axis=1) / np.maximum(is_filled.sum(axis=1), 1))
    assert histogram.power_sums is not None
    slow, fast, by_cosine, by_sine = np.nan_to_num(histogram.power_sums.astype(float)).T
    fast_step = np.maximum(fast, _SMALLEST) * _POWER_STEP
    return [
        histogram.counts,
        levels,
        (steps - levels[:, None]) * is_filled,
        _log_steps(slow, _POWER_STEP),
        _log_steps(fast, _POWER_STEP),
        by_cosine / fast_step,
        by_sine / fast_step,
    ]


def _read_histogram(reader: "_ArrayReader") -> PhaseHistogram:
    counts = reader.read(N_BINS)
    levels = reader.read()
    offsets = reader.read(N_BINS)
    slow, fast = (_from_log_steps(reader.read(), _POWER_STEP) for _ in range(2))
    by_cosine, by_sine = (reader.read() * fast * _POWER_STEP for _ in range(2))
    sums = counts * _from_log_steps(levels + offsets, _AMPLITUDE_STEP)
    return PhaseHistogram(sums, counts.astype(float), np.hstack([slow, fast, by_cosine, by_sine]))


def _log_steps(values: Floats, step: float) -> Floats:
    steps: Floats = np.rint(np.log(np.fmax(np.nan_to_num(values).astype(float), _SMALLEST)) / step)
    return steps


def _from_log_steps(steps: Ints, step: float) -> Floats:
    values = np.exp(steps * step)
    return np.where(values > 2 * _SMALLEST, values, 0)


def _byte_planes(values: Ints) -> list[bytes]:
    """The least value and the number of planes. Then the lowest byte of each value less that, and so on."""
    least = int(values.min())
    above = (values - least).astype("<u8")
    n_planes = (int(above.max()).bit_length() + 7) // 8
    planes = above.view(np.uint8).reshape(-1, 8).T[:n_planes]
    return [struct.pack("<qB", least, n_planes), *(plane.tobytes() for plane in planes)]


class _ArrayReader:
    """Undoes `_byte_planes`, for one array after another."""

    def __init__(self, payload: bytes, offset: int, n_channels: int) -> None:
        self._payload, self._offset, self._n_channels = payload, offset, n_channels

    def read(self, n_columns: int = 1) -> Ints:
        """Shaped (channels, columns)."""
        least, n_planes = struct.unpack_from("<qB", self._payload, self._offset)
        self._offset += struct.calcsize("<qB")
        n_values = self._n_channels * n_columns
        values = np.full(n_values, least, np.int64)
        for place in range(n_planes):
            plane = np.frombuffer(self._payload, np.uint8, n_values, self._offset)
            values += plane.astype(np.int64) << 8 * place
            self._offset += n_values
        return values.reshape(self._n_channels, n_columns)
