"""SpikeGLX: a .bin file of samples beside a .meta file. neo knows the gains of the probes."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
from neo.rawio.spikeglxrawio import extract_stream_info, read_meta_file

from rtcfc_streams.clock_text import datetimes_in
from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, Part, SeparateRecordings, joined
from rtcfc_streams.readers.digital_inputs import add_edges
from rtcfc_streams.readers.request import Request, files_in
from rtcfc_streams.text import listed

_WORD_BITS = 16
_SYNC_BIT = 6
"""The other bits of a probe's word are error flags."""
_MOST_SEARCHED_FOR_SYNC_GB = 2
"""Finding the edges takes a pass over the whole file, which a clock's ticks are not worth."""


def load(request: Request) -> Contents:
    path = request.path
    headers = files_in(path, "*.meta */*.meta") if path.is_dir() else [path.with_suffix(".meta")]
    # The triggers of one gate (_t0, _t1, …) are pieces of one recording.
    streams = defaultdict(list)
    for header in headers:
        if header.with_suffix(".bin").is_file():
            streams[re.sub(r"_t\d+\.", ".", header.stem)].append(header)
    if not streams:
        raise InputError(f"{headers[0]} is a header alone. Put {headers[0].stem}.bin beside it.")
    # The AP band of a probe that also has an LF band holds nothing below 300 Hz.
    neural = [
        name
        for name in streams
        if name.endswith(".lf") or (name.endswith(".ap") and name[:-2] + "lf" not in streams)
    ]
    name = request.choose(list(streams), neural)
    part = joined([_analog_part(header, request) for header in streams[name]])
    if part is None:
        raise SeparateRecordings(streams[name])
    if len(streams[name]) > 1:
        request.note(f"Joined, with the pauses as gaps: {listed([each.stem for each in streams[name]])}.")
    contents = Contents("SpikeGLX", [part], name=name)
    meta = read_meta_file(streams[name][0])
    contents.set_start(next(iter(datetimes_in(meta.get("fileCreateTime", ""))), None))
    contents.depth_order = _depth_order(meta, len(part.labels))
    for header in streams[name]:
        _add_digital_inputs(contents, header, "", request)
    # The cards that record a task's events have files of their own, beside the probe's.
    run = name.partition(".")[0]
    for other in streams:
        if other != name and (card := re.fullmatch(rf"{re.escape(run)}\.(nidq|obx\d*)(\.obx)?", other)):
            for header in streams[other]:
                _add_digital_inputs(contents, header, f"{card[1]} ", request)
    return contents


def _samples(header: Path, request: Request) -> tuple[dict[str, Any], list[str], FlatArray]:
    """The header's fields, and the names and samples of all channels that were saved."""
    meta = read_meta_file(header)
    file = header.with_suffix(".bin")
    n_saved = int(meta["nSavedChans"])
    request.check_channel_count(n_saved)
    n_samples = request.count_whole(file, 0, 2 * n_saved)
    if file.stat().st_size != int(meta.get("fileSizeBytes", file.stat().st_size)):
        request.note(f"{file.name} is not of the size that {header.name} states. What is there was read.")
    names = [entry.split(";")[0] for entry in meta["snsChanMap"]]
    if len(names) != n_saved:
        raise ValueError(f"{header.name} names {len(names)} channels and counts {n_saved}")
    return meta, names, FlatArray(file, np.dtype("<i2"), (n_samples, n_saved))


def _analog_part(header: Path, request: Request) -> Part:
    meta, names, samples = _samples(header, request)
    analog = [index for index, name in enumerate(names) if not name.startswith(("SY", "XD"))]
    info = _stream_info(header, meta)
    is_probe = info["units"] == "uV"
    sites = [int(names[index][2:]) for index in analog] if is_probe else analog
    return Part(
        [names[index] for index in analog],
        info["sampling_rate"],
        samples.shape[0],
        lambda start, stop: samples[start:stop][:, : len(analog)],
        info["units"],
        info["channel_gains"][sites],
        start_s=int(meta.get("firstSample", 0)) / info["sampling_rate"],
    )


def _depth_order(meta: dict[str, Any], n_channels: int) -> list[int]:
    """Shank by shank. Each site is `shank:across:along:used`, and `along` counts from the tip."""
    sites = [site.split(":") for site in meta.get("snsGeomMap") or meta.get("snsShankMap") or []]
    if meta.get("typeThis") != "imec" or len(sites) != n_channels:
        return []
    return sorted(range(n_channels), key=lambda index: (int(sites[index][0]), -float(sites[index][2])))


def _add_digital_inputs(contents: Contents, header: Path, prefix: str, request: Request) -> None:
    meta, names, samples = _samples(header, request)
    rate_hz = float(next(meta[key] for key in ("imSampRate", "niSampRate", "obSampRate") if key in meta))
    timing = Part([], rate_hz, samples.shape[0], samples.read)
    timing.start_s = int(meta.get("firstSample", 0)) / rate_hz
    for column, name in enumerate(names):
        if name.startswith("XD"):
            lines = {bit: f"{prefix}TTL{_WORD_BITS * int(name[2:]) + bit}" for bit in range(_WORD_BITS)}
        elif name == "SY0" and meta.get("typeThis") == "imec":
            lines = {_SYNC_BIT: f"TTL{_SYNC_BIT}"}
            if header.with_suffix(".bin").stat().st_size > _MOST_SEARCHED_FOR_SYNC_GB * 1e9:
                request.note(
                    f"The probe's sync line is left out of files over {_MOST_SEARCHED_FOR_SYNC_GB} GB."
                )
                continue
        else:
            continue
        n_markers = len(contents.markers)
        words = (block[:, column].astype(np.uint16) for block in samples.blocks())
        add_edges(contents, request, timing, words, lines)
        if prefix and len(contents.markers) > n_markers:
            request.note(f"The {prefix}events are placed by the stated rates. The sync pulses were not used.")


def _stream_info(header: Path, meta: dict[str, Any]) -> Any:
    """neo takes every site and the sync channel to have been saved, so it is asked about just that."""
    if "acqApLfSy" in meta:
        meta = {**meta, "nSavedChans": int(meta["acqApLfSy"].split(",")[0]) + 1}
    # A name with spaces in it, or a path written on Windows, would not be understood.
    kind = re.search(r"\.(imec\d*\.(ap|lf)|obx\d*\.obx|nidq)\.", f"{header.name} {meta.get('fileName')}")
    return extract_stream_info(header, {**meta, "fileName": f"run_g0_t0{kind[0]}bin"} if kind else meta)
