"""Neurodata Without Borders, version 2, in HDF5."""

import contextlib
import json
from datetime import datetime
from typing import Any

import h5py
import numpy as np

from rtcfc_streams.model import microvolts_per
from rtcfc_streams.readers.arrays import Matrix
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.request import Request, is_emg
from rtcfc_streams.readers.stamps import analyze_stamps
from rtcfc_streams.text import decode

_NOT_SAMPLED = ("SpikeEventSeries", "AnnotationSeries", "IntervalSeries")


def load(request: Request) -> Contents:
    file = h5py.File(request.path, "r", rdcc_nbytes=0)
    series: dict[str, Any] = {}

    def collect(name: str, node: Any) -> None:
        has_data = isinstance(node, h5py.Group) and "data" in node
        if has_data and ("starting_time" in node or "timestamps" in node):
            series[name] = node

    file.visititems(collect)
    kinds = {name: _text(node.attrs.get("neurodata_type", "")) for name, node in series.items()}
    names = [
        name for name in series if kinds[name] not in _NOT_SAMPLED and Matrix.of(series[name].get("data"))
    ]
    neural = [name for name in names if kinds[name] == "ElectricalSeries"]
    neural = neural or [name for name in names if microvolts_per(_unit(series[name]))]
    chosen = request.choose_with_emg(
        names, neural, [name for name in names if is_emg(name.rpartition("/")[2])]
    )
    parts = [_part(series[name], is_extra=index > 0, request=request) for index, name in enumerate(chosen)]
    contents = Contents("NWB", parts, first_part_leads=True)
    contents.set_session_start(_clock_zero(file))
    for name, node in series.items():
        if kinds[name] == "AnnotationSeries":
            contents.add_events(request, name, node["timestamps"][()], list(map(_text, node["data"][()])))
    for name, table in file.get("intervals", {}).items():
        for edge in ("start", "stop"):
            if f"{edge}_time" in table:
                contents.add_events(request, name, table[f"{edge}_time"][()], f"{name} {edge}")
    return contents


def _clock_zero(file: Any) -> datetime | None:
    for key in "timestamps_reference_time", "session_start_time":
        with contextlib.suppress(KeyError, ValueError):
            return datetime.fromisoformat(_text(np.ravel(file[key][()])[0]))
    return None


def _text(value: Any) -> str:
    return decode(value) if isinstance(value, bytes) else str(value)


def _unit(series: Any) -> str:
    unit = _text(series["data"].attrs.get("unit", ""))
    return "" if unit.lower() in ("n/a", "n.a.", "a.u.", "unknown") else unit


def _part(series: Any, is_extra: bool, request: Request) -> Part:
    data = series["data"]
    n_stamps = len(series["timestamps"]) if "timestamps" in series else None
    n_electrodes = len(series["electrodes"]) if "electrodes" in series else None
    # The standard puts time first, but some files have it the other way round.
    is_transposed = (
        data.ndim == 2
        and data.shape[0] != data.shape[1]
        and (n_stamps == data.shape[1] or n_electrodes == data.shape[0] != n_stamps)
        and n_electrodes != data.shape[1]
    )
    matrix = Matrix(data, time_axis=int(is_transposed))
    request.check_channel_count(matrix.n_channels)
    gains = float(data.attrs.get("conversion", 1)) * np.asarray(series.get("channel_conversion", 1), float)
    labels = _labels(series, matrix.n_channels)
    name = series.name.rpartition("/")[2]
    if described := _described_columns(series, matrix.n_channels):
        labels = described
    elif matrix.n_channels == 1 and (is_extra or n_electrodes is None):
        labels = [name]
    elif is_extra:
        labels = [f"{name}_{label or index}" for index, label in enumerate(labels)]
    offset = float(data.attrs.get("offset", 0))
    part = Part(
        labels,
        None,
        matrix.n_samples,
        matrix.read,
        _unit(series),
        np.broadcast_to(gains, len(labels)),
        offset,
    )
    if n_stamps is None:
        part.rate_hz = float(series["starting_time"].attrs["rate"])
        part.start_s = float(np.ravel(series["starting_time"][()])[0])
    elif n_stamps != matrix.n_samples:
        raise ValueError(f"{name} has {matrix.n_samples} samples and {n_stamps} time stamps")
    else:
        stamps = analyze_stamps(Matrix(series["timestamps"]).read, n_stamps, request)
        part.rate_hz, part.start_s = stamps.rate_hz, stamps.starts_s[0]
        part.gaps = stamps.gaps(stamps.rate_hz, request)
    return part


def _described_columns(series: Any, n_channels: int) -> list[str | None]:
    """NWB names the columns of electrodes alone, so `rtcfc export` ends a description with the names."""
    _, _, ending = _text(series.attrs.get("description", "")).partition("The columns are ")
    with contextlib.suppress(ValueError):
        if isinstance(names := json.loads(ending), list) and len(names) == n_channels:
            return [str(name) for name in names]
    return []


def _labels(series: Any, n_channels: int) -> list[str | None]:
    rows = series.get("electrodes")
    table = series.file.get("general/extracellular_ephys/electrodes", {})
    for column in ("label", "channel_name"):
        if rows is not None and len(rows) == n_channels and column in table:
            return [_text(label) for label in table[column][()][rows[()]]]
    return [None] * n_channels
