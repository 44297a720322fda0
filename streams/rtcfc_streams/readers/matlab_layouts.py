"""The ways in which LabChart, Spike2, EEGLAB and FieldTrip lay a recording out in a MATLAB file.

Each function returns None for a file that is not its program's.
"""

from dataclasses import replace
from datetime import datetime
from math import nan
from pathlib import PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.clock_text import DAY_S, later_by
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MICROVOLTS, Gap, Marker, microvolts_per, unique_names
from rtcfc_streams.readers.arrays import FlatArray, Matrix
from rtcfc_streams.readers.blocks import joined_blocks
from rtcfc_streams.readers.contents import Contents, Part, ReadRows, read_across
from rtcfc_streams.readers.matlab_values import (
    Struct,
    cells_of,
    channels_by_time,
    number_of,
    numbers_of,
    structs_with,
    text_of,
    texts_in,
)
from rtcfc_streams.readers.naming import apply_times
from rtcfc_streams.readers.request import Request

_MATLAB_DAY_OF_1970 = 719_529


def labchart(variables: Struct, request: Request) -> Contents | None:
    """One vector holds every block of every channel. Tables with a row for each channel say where."""
    if not {"data", "datastart", "dataend", "samplerate"} <= set(variables):
        return None
    data = Matrix(variables["data"])
    units = texts_in(variables.get("unittext")) or []
    days = numbers_of(variables.get("blocktimes"))
    n_pieces = len(numbers_of(variables["datastart"]))
    n_untitled = n_pieces // max(1, len(days))
    titles = texts_in(variables.get("titles")) or [""] * n_untitled
    n_blocks = n_pieces // len(titles)

    def table(name: str, default: float = nan) -> NDArray[np.float64]:
        numbers = numbers_of(variables.get(name))
        return np.resize(numbers if len(numbers) else default, (n_blocks, len(titles)))

    starts = table("datastart") - 1
    ends = table("dataend")
    rates_hz = table("samplerate")
    unit_numbers = table("unittextmap", 1)
    scales = table("scaleunits", 1)
    offsets = table("scaleoffset", 0)

    def part(at: tuple[int, int]) -> Part:
        unit = units[int(unit_numbers[at]) - 1] if 0 < unit_numbers[at] <= len(units) else ""
        first = int(starts[at])
        gain = scales[at] * (microvolts_per(unit) or 1.0)
        return Part(
            [titles[at[1]]],
            float(rates_hz[at]),
            int(ends[at]) - first,
            lambda start, stop: (data.read(first + start, first + stop) + offsets[at]) * gain,
            MICROVOLTS if microvolts_per(unit) else unit,
            start_s=(days[at[0]] - days[0]) * DAY_S if len(days) == n_blocks else nan,
        )

    blocks = [
        Contents("LabChart MATLAB", [part((block, int(at))) for at in np.flatnonzero(starts[block] >= 0)])
        for block in range(n_blocks)
    ]
    if len(days) == n_blocks and days[0] > _MATLAB_DAY_OF_1970:
        for each in blocks:
            each.clock_zero = later_by(datetime(1970, 1, 1), DAY_S * (days[0] - _MATLAB_DAY_OF_1970))
    ticks_hz = np.resize(numbers_of(variables.get("tickrate", rates_hz.max(axis=1))), n_blocks)
    _add_labchart_comments(blocks, variables, ticks_hz)
    return joined_blocks(blocks, request)


def _add_labchart_comments(blocks: list[Contents], variables: Struct, ticks_hz: NDArray[np.float64]) -> None:
    """`com` has five columns: channel, block, tick, kind and the number of the text. They count from 1."""
    comments = numbers_of(variables.get("com"))
    texts = texts_in(variables.get("comtext")) or []
    if len(comments) % 5:
        return
    for _, block, tick, _, text in comments.reshape(5, -1).T.astype(int):
        if 0 < block <= len(blocks) and 0 < text <= len(texts):
            blocks[block - 1].markers.append(Marker(float(tick / ticks_hz[block - 1]), texts[text - 1]))


def spike2(variables: Struct, request: Request) -> Contents | None:
    """A struct for each channel."""
    structs = structs_with("title", variables)
    events = {name: each for name, each in structs.items() if {"times", "resolution"} <= set(each)}
    waves = {
        name: each
        for name, each in structs.items()
        if name and name not in events and {"interval", "values"} <= set(each) and Matrix.of(each["values"])
    }
    if not waves:
        return None
    from rtcfc_streams.readers.spike2 import align_starts, default_channels, marker_text  # It loads neo.

    parts = {name: _spike2_wave(name, wave, request) for name, wave in waves.items()}
    names = unique_names([part.labels[0] for part in parts.values()], len(parts))
    titles = dict(zip(parts, names, strict=True))
    by_title = dict(zip(names, parts.values(), strict=True))
    if request.stream is not None:
        wanted = (each.strip().removesuffix(".values") for each in request.stream.split(","))
        request = replace(request, stream=",".join(titles.get(each, each) for each in wanted))
    default = default_channels({name: str(part.units) for name, part in by_title.items()})
    contents = Contents("Spike2 MATLAB", [by_title[name] for name in request.choose_several(names, default)])
    align_starts(contents.parts)
    for name, channel in events.items():
        title = text_of(channel["title"]) or name
        times_s = numbers_of(channel["times"])
        codes = numbers_of(channel.get("codes"))[: len(times_s)]
        texts = [marker_text(title, int(code)) for code in codes] or [title] * len(times_s)
        if len(written := texts_in(channel.get("text")) or []) == len(texts):
            texts = [text.strip("\0 ") or title for text in written]
        contents.add_events(request, title, times_s, texts)
    return contents


def _spike2_wave(name: str, wave: Struct, request: Request) -> Part:
    values = Matrix(wave["values"])
    is_counts = wave["values"].dtype.kind in "iu"
    part = Part(
        [text_of(wave["title"]) or name] * values.n_channels,
        float(f"{1 / number_of(wave['interval']):.12g}"),
        values.n_samples,
        values.read,
        text_of(wave.get("units")),
        number_of(wave.get("scale"), 1.0) if is_counts else 1.0,
        number_of(wave.get("offset"), 0.0) if is_counts else 0.0,
        start_s=number_of(wave.get("start"), 0.0),
    )
    if (times := Matrix.of(wave.get("times"))) and times.n_samples == values.n_samples > 1:
        apply_times(part, times.read, f"{name}.times", "s", request)
    return part


def eeglab(variables: Struct, request: Request) -> Contents | None:
    """Epochs lie end to end, and a `boundary` event marks where signal was cut out."""
    if not (eeg := _one_of(structs_with("data srate nbchan pnts", variables), request)):
        return None
    n_channels = int(number_of(eeg["nbchan"]))
    per_epoch = int(number_of(eeg["pnts"]))
    n_samples = per_epoch * int(number_of(eeg.get("trials"), 1))
    request.check_channel_count(n_channels)
    labels = texts_in(eeg["chanlocs"].get("labels")) if isinstance(eeg.get("chanlocs"), dict) else None
    read = _eeglab_samples(eeg["data"], (n_samples, n_channels), per_epoch, request)
    part = Part(labels or [None] * n_channels, number_of(eeg["srate"]), n_samples, read, MICROVOLTS)

    fields = eeg["event"] if isinstance(eeg.get("event"), dict) else {}
    indices = [number_of(latency) - 1 for latency in cells_of(fields.get("latency"))]
    texts = [text_of(each) for each in cells_of(fields.get("type"))]
    lengths = [number_of(each) for each in cells_of(fields.get("duration"))] or [nan] * len(indices)
    lost = dict.fromkeys(range(per_epoch, n_samples, per_epoch), 1)
    for index, text, length in zip(indices, texts, lengths, strict=False):
        if text in ("boundary", "-99") and 0 < index < n_samples - 1:
            lost[int(np.ceil(index))] = round(length) if length > 1 else 1
    part.gaps = [Gap(*each) for each in sorted(lost.items())]
    if n_samples > per_epoch:
        request.note("The file holds epochs. They were laid end to end, with a gap of one sample between.")
    contents = Contents("EEGLAB", [part])
    marked = [(index, text) for index, text in zip(indices, texts, strict=False) if text != "boundary"]
    times_s = part.times_at([index for index, _ in marked], part.rate_hz or 1.0)
    contents.add_events(request, "the file", times_s, [text for _, text in marked])
    return contents


def _eeglab_samples(data: Any, shape: tuple[int, int], per_epoch: int, request: Request) -> ReadRows:
    if names := texts_in(data):
        # A pair of files that was renamed still holds the old name.
        files = request.path.with_suffix(".fdt"), request.path.with_name(PureWindowsPath(names[0]).name)
        file = next((file for file in files if file.suffix.lower() == ".fdt" and file.is_file()), None)
        if file is None or file.stat().st_size != 4 * shape[0] * shape[1]:
            raise InputError(
                f"The samples of {request.path} are in {files[0].name}, which is missing or has the wrong "
                "size. Copy both files again, into one folder."
            )
        return FlatArray(file, np.dtype("<f4"), shape).read
    if np.prod(data.shape) != shape[0] * shape[1]:
        raise ValueError("its data is not as long as its header says")
    if isinstance(data, FlatArray):
        return replace(data, shape=shape).read
    if isinstance(data, np.ndarray):
        return Matrix(data.T.reshape(shape), 0).read
    if len(data.shape) < 3:
        return channels_by_time(data).read
    edges = range(0, shape[0] + 1, per_epoch)
    return lambda start, stop: read_across(edges, lambda epoch, a, b: data[epoch, a:b], start, stop)


def fieldtrip(variables: Struct, request: Request) -> Contents | None:
    """A matrix and a time vector for each trial. Only `hdr` says what unit they are in."""
    structs = structs_with("trial time label", variables)
    structs = {name: each for name, each in structs.items() if "dimord" not in each}
    if not (data := _one_of(structs, request)):
        return None
    labels = texts_in(data["label"]) or []
    header = data["hdr"] if isinstance(data.get("hdr"), dict) else {}
    units = dict(
        zip(texts_in(header.get("label")) or [], texts_in(header.get("chanunit")) or [], strict=False)
    )
    units = {label: unit for label, unit in units.items() if unit != "unknown"}
    trials = cells_of(data["trial"])
    first_samples = numbers_of(data.get("sampleinfo"))
    rate_hz = number_of(data.get("fsample"), 0.0) or None
    blocks = []
    for index, (trial, times) in enumerate(zip(trials, cells_of(data["time"]), strict=True)):
        matrix = channels_by_time(trial)
        if matrix.n_channels != len(labels):
            raise ValueError(f"trial {index + 1} has {matrix.n_channels} rows for {len(labels)} labels")
        part = Part(labels, rate_hz, matrix.n_samples, matrix.read, [units.get(each, "") for each in labels])
        if rate_hz is None or len(trials) == 1:
            apply_times(part, Matrix(times).read, "time", "s", request)
            rate_hz = part.rate_hz
        is_placed = len(first_samples) == 2 * len(trials)
        part.start_s = first_samples[index] / (rate_hz or 1.0) if is_placed else nan
        blocks.append(Contents("FieldTrip", [part]))
    return joined_blocks(blocks, replace(request, stream=None))


def _one_of(structs: dict[str, Struct], request: Request) -> Struct | None:
    """`--stream` may name the struct or a field of it. If it names neither, it is some other variable."""
    if request.stream is None:
        return structs[request.choose(list(structs))] if structs else None
    by_name = {name.casefold(): each for name, each in structs.items()}
    name = request.stream.partition(".")[0].casefold()
    return by_name.get(name) or (by_name.get("") if name in ("data", "trial") else None)


LAYOUTS = labchart, spike2, eeglab, fieldtrip
