"""Logs each second's coupling and histograms: as text, or compactly for a large probe."""

from functools import lru_cache
from itertools import chain, repeat
from pathlib import Path

from pydantic_core import to_json

from rtcfc.events import Coupling, Remainder
from rtcfc.events.layout import Layout
from rtcfc.run_folder import compact
from rtcfc.run_folder.files import LineFile, csv_line
from rtcfc.run_folder.histograms import HISTOGRAMS_FILE, histogram_line


class CouplingLog:
    """Adds to `table`, which is coupling.csv, and to a `file` of its own."""

    def __init__(self, table: LineFile, folder: Path, layout: Layout, *, may_be_compact: bool) -> None:
        self._table, self._layout = table, layout
        self._places = {pair.name: place for place, pair in enumerate(layout.pairs)}
        self._is_compact = may_be_compact and compact.is_large(layout)
        self.file = LineFile(folder / (compact.COMPACT_FILE if self._is_compact else HISTOGRAMS_FILE))

    def add(self, event: Coupling | Remainder) -> None:
        histogram = event.second if isinstance(event, Coupling) else event.histogram
        if histogram is None:
            return  # Only the windows that end on a whole second are logged.
        is_filled = histogram.counts.any()
        place = self._places[event.pair]
        if self._is_compact:
            numbers = event.numbers if isinstance(event, Coupling) else None
            pair = self._layout.pairs[place]
            record = compact.Record(event.time_s, pair, numbers, histogram if is_filled else None)
            self.file.add(compact.encode(record, self._layout))
        elif is_filled:
            self.file.add(histogram_line(event.time_s, place, histogram))
        is_thinned_out = self._is_compact and round(event.time_s) % compact.CSV_INTERVAL_S != 0
        if isinstance(event, Coupling) and not is_thinned_out:
            self._table.add(_table_lines(event))


def _table_lines(event: Coupling) -> str:
    """Formats all numbers at once, which is several times as fast as `csv_line` for a probe's rows."""
    numbers = to_json(event.numbers.tolist()).decode().replace("NaN", "")[2:-2].split("],[")
    names = _name_cells(event.channels, event.phase_channels, event.pair)
    return "".join(chain.from_iterable(zip(repeat(repr(event.time_s)), names, numbers, repeat("\n"))))


@lru_cache(maxsize=64)
def _name_cells(channels: tuple[str, ...], phase_channels: tuple[str, ...], pair: str) -> list[str]:
    return [csv_line([None, *names, pair, None])[:-1] for names in zip(channels, phase_channels, strict=True)]
