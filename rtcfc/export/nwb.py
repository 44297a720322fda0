"""NWB. pynwb lays the file out, and the long datasets are then filled piece by piece."""

import json
import math
import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from hdmf.backends.hdf5 import H5DataIO
from hdmf.common import ElementIdentifiers, VectorData
from pynwb import NWBHDF5IO, NWBFile, TimeSeries
from pynwb.ecephys import ElectricalSeries
from pynwb.epoch import TimeIntervals
from pynwb.file import Subject

from rtcfc.events.layout import PairLayout
from rtcfc.export.contents import Progress, Row, RunContents
from rtcfc.export.details import Details
from rtcfc.palette import band_name
from rtcfc.version import __version__
from rtcfc_streams.model import ACCELEROMETER, ANALOG_INPUT, MICROVOLTS

_CHUNK_VALUES = 250_000
_BATCH_ROWS = 2000
_INSTANT_S = 1e-6
"""NWB wants every interval to have a length."""
_MEASURES = {
    "mi": ("dimensionless", "The modulation index (Tort et al. 2008)"),
    "preferred_phase_deg": ("degrees", "The phase at which the amplitude is largest"),
    "p_value": ("dimensionless", "The modulation index's p value against surrogates"),
}
_UNITS = {"": "a.u.", ACCELEROMETER: "volts", ANALOG_INPUT: "volts"}

Filler = Callable[[Any], None]
"""Is given the HDF5 file, once that has been laid out."""


class Column(NamedTuple):
    """One column of a table of intervals."""

    name: str
    description: str
    value_in: Callable[[Row], float | str]


def write_nwb(path: Path, contents: RunContents, details: Details, progress: Progress) -> None:
    run = contents.run
    description = f"Coupling and states in the run {run.path.resolve().name}."
    if contents.layout.source.simulated:
        description += " The signal is SIMULATED."
    file = NWBFile(
        session_description=description,
        identifier=str(uuid.uuid4()),
        session_start_time=details.start,
        subject=_subject(details, contents.notes),
        was_generated_by=[["rtcfc", __version__]],
        data_collection=f"The settings of rtcfc: {run.config.model_dump_json(exclude={'mqtt'})}",
    )
    fillers = [
        _add_signal(file, contents, progress),
        _add_coupling(file, contents),
        *_add_intervals(file, contents),
    ]
    with h5py.File(path, "w") as stored, NWBHDF5IO(file=stored, mode="w") as writer:
        writer.write(file)
        for fill in fillers:
            fill(stored)


def _subject(details: Details, notes: list[str]) -> Any:
    """DANDI makes a folder of the animal's name, and so allows no slash in it."""
    subject_id = re.sub(r"[/\\]", "_", details.animal or "")
    if subject_id != details.animal:
        notes.append(f"The animal is called {subject_id} in the file, since DANDI allows no slash there.")
    return Subject(
        subject_id=subject_id,
        description=f"Called {details.animal} in the lab",
        species=details.species,
        sex=details.sex,
        age=details.age,
    )


def _blank(n_rows: int, n_columns: int) -> Any:
    """A dataset to fill later. What is never written reads as NaN, and takes no room."""
    return H5DataIO(
        shape=(n_rows, n_columns),
        dtype=np.dtype("f4"),
        chunks=(min(n_rows, max(1, _CHUNK_VALUES // n_columns)), n_columns),
        compression="gzip",
        compression_opts=1,
        shuffle=True,
        fillvalue=np.nan,
    )


def _name(text: str, taken: Sequence[str]) -> str:
    """A name that HDF5 allows, and that is not taken."""
    name = re.sub(r"[^\w -]", "_", text)
    return name if name not in taken else _name(f"{name}_", taken)


def _listed(names: Sequence[str]) -> str:
    return json.dumps(list(names), ensure_ascii=False)


def _add_signal(file: Any, contents: RunContents, progress: Progress) -> Filler:
    """One series for each unit. Only what is known to be a voltage on an electrode is an ElectricalSeries."""
    if contents.signal is None:
        return lambda stored: None
    info = contents.signal.info
    parts: list[tuple[Any, list[int]]] = []
    by_unit: dict[str, list[int]] = defaultdict(list)
    for column, unit in enumerate(info.units):
        by_unit[unit].append(column)
    for unit, columns in by_unit.items():
        names = [info.channel_names[column] for column in columns]
        data = _blank(round(contents.signal.duration_s * info.rate_hz), len(columns))
        common = {
            "name": _name(names[0] if parts else "signal", list(file.acquisition)),
            "description": f"{contents.signal_description}. NaN is no value. The columns are "
            f"{_listed(names)}",
            "data": data,
            "rate": float(info.rate_hz),
        }
        if unit == MICROVOLTS:
            file.add_acquisition(
                ElectricalSeries(electrodes=_electrodes(file, names), conversion=1e-6, **common)
            )
        else:
            file.add_acquisition(TimeSeries(unit=_UNITS.get(unit, unit), **common))
        parts.append((data, columns))

    def fill(stored: Any) -> None:
        for chunk in contents.chunks(progress):
            rows = slice(chunk.start_sample, chunk.start_sample + len(chunk.samples))
            for data, columns in parts:
                data.dataset[rows] = chunk.samples[:, columns]

    return fill


def _electrodes(file: Any, names: Sequence[str]) -> Any:
    device = file.create_device(
        name="rig", description="The acquisition system, of which rtcfc knows no details"
    )
    group = file.create_electrode_group("electrodes", "The channels that rtcfc monitored", "unknown", device)
    file.add_electrode_column("channel_name", "The channel's name on the rig")
    for name in names:
        file.add_electrode(group=group, location="unknown", channel_name=name)
    return file.create_electrode_table_region(list(range(len(names))), "The channels that rtcfc monitored")


def _add_coupling(file: Any, contents: RunContents) -> Filler:
    """Row n is the window that ends n seconds after the first sample."""
    run = contents.run
    pairs = {pair.name: pair for pair in contents.layout.pairs}
    n_rows = 1 + round(max((row["time_s"] for row in run.rows("coupling")), default=-1))
    if not n_rows:
        return lambda stored: None
    module = file.create_processing_module("ecephys", "Phase-amplitude coupling, as rtcfc measured it")
    datasets = {}
    for pair in pairs.values():
        for measure, (unit, meaning) in _MEASURES.items():
            datasets[pair.name, measure] = data = _blank(n_rows, len(pair.channels))
            description = (
                f"{meaning}, for {band_name(pair.phase_hz)} phase and {band_name(pair.amplitude_hz)} "
                f"amplitude, over the {run.config.window_s:g} s that end at each time. NaN is no value. The "
                f"columns are {_listed(pair.channels)}"
            )
            name = _name(f"{pair.name}_{measure}", list(module.data_interfaces))
            comments = f"The phase is from {_listed(pair.phase_channels)}"
            module.add(
                TimeSeries(
                    name=name, data=data, unit=unit, rate=1.0, description=description, comments=comments
                )
            )

    def fill(stored: Any) -> None:
        for pair in pairs.values():
            for first, values in _coupling_batches(contents, pair, n_rows):
                for measure, each in zip(_MEASURES, values, strict=True):
                    datasets[pair.name, measure].dataset[first : first + len(each)] = each

    return fill


def _coupling_batches(
    contents: RunContents, pair: PairLayout, n_rows: int
) -> Iterator[tuple[int, np.ndarray]]:
    """A first row, and values shaped (measures, rows, channels)."""
    places = {name: place for place, name in enumerate(pair.channels)}
    size = max(1, _CHUNK_VALUES // len(places))
    rows = (
        row
        for row in contents.run.rows("coupling")
        if row["pair"] == pair.name and round(row["time_s"]) < n_rows
    )
    for first, batch in groupby(rows, lambda row: round(row["time_s"]) // size * size):
        values = np.full((len(_MEASURES), min(size, n_rows - first), len(places)), np.nan, np.float32)
        for row in batch:
            values[:, round(row["time_s"]) - first, places[row["channel"]]] = [
                _value(row, each) for each in _MEASURES
            ]
        yield first, values


def _value(row: Row, key: str) -> float:
    return math.nan if row.get(key) is None else float(row[key])


def _storable(text: str) -> str:
    """HDF5 takes neither a zero byte nor half of a surrogate pair."""
    return text.replace("\0", " ").encode(errors="replace").decode()


def _add_intervals(file: Any, contents: RunContents) -> list[Filler]:
    def text(key: str, meaning: str) -> Column:
        return Column(key, meaning, lambda row: _storable(str(row.get(key, ""))))

    def number(key: str, meaning: str) -> Column:
        return Column(key, meaning, lambda row: _value(row, key))

    states = [
        text("state", "active_wake, quiet_wake, nrem, rem or unknown"),
        text("origin", "Where the scoring is from: live, hindsight, labels or edited"),
    ]
    triggers = [
        text("rule", "The rule that fired"),
        text("outcome", "sent, or else why no stimulus was: sham, dry_run or expired"),
        number("target_phase_deg", "The phase aimed at, where 0 is the peak"),
        number("achieved_phase_deg", "The phase that was hit, measured afterwards"),
    ]
    return [
        _add_table(
            file, "states", f"States follow {contents.scoring.description}", contents.states(), states
        ),
        _add_table(
            file,
            "triggers",
            "The instant at which each trigger began, whatever the length of its stimulus",
            contents.triggers(),
            triggers,
        ),
        _add_table(
            file, "markers", "Labelled instants", contents.markers(), [text("text", "What was marked")]
        ),
    ]


def _add_table(file: Any, name: str, description: str, rows: Iterator[Row], own: list[Column]) -> Filler:
    """An empty table is left out, as NWB advises."""
    if not (first := list(islice(rows, _BATCH_ROWS))):
        return lambda stored: None
    columns = [
        Column("start_time", "In seconds from the first sample", lambda row: float(row["time_s"])),
        Column("stop_time", "Likewise", lambda row: float(row.get("end_s") or row["time_s"] + _INSTANT_S)),
        *own,
    ]

    def growing(values: Any) -> Any:
        return H5DataIO(values, maxshape=(None,), chunks=(_BATCH_ROWS,))

    vectors = [
        VectorData(
            name=each.name, description=each.description, data=growing(list(map(each.value_in, first)))
        )
        for each in columns
    ]
    ids = ElementIdentifiers(name="id", data=growing(np.arange(len(first))))
    file.add_time_intervals(TimeIntervals(name=name, description=description, id=ids, columns=vectors))

    def fill(stored: Any) -> None:
        table = stored[f"intervals/{name}"]
        while batch := list(islice(rows, _BATCH_ROWS)):
            n_rows = len(table["id"])
            values = {column.name: list(map(column.value_in, batch)) for column in columns}
            values["id"] = list(range(n_rows, n_rows + len(batch)))
            for key, cells in values.items():
                table[key].resize((n_rows + len(batch),))
                table[key][n_rows:] = cells

    return fill
