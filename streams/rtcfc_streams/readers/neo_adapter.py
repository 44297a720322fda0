"""The formats that have no reader here, through neo's `rawio`."""

import logging
import re
import warnings
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
from neo import rawio
from numpy.typing import NDArray

from rtcfc_streams.clock_text import valid_datetime
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MICROVOLTS, Gap, Marker, unique_names
from rtcfc_streams.readers.blocks import joined_blocks
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.request import NEURAL, Request, is_emg

# A suffix, and the program whose name neo's class bears.
_PROGRAMS = {
    suffix: program
    for program, suffixes in {
        "Blackrock": "ns1 ns2 ns3 ns4 ns5 ns6",
        "Axon": "abf",
        "BrainVision": "vhdr vmrk eeg dat",
        "Micromed": "trc",
        "NeuroExplorer": "nex",
        "SpikeGadgets": "rec",
        "WinEdr": "edr",
        "WinWcp": "wcp",
        "Axograph": "axgd axgx",
        "Axona": "bin",
        "AlphaOmega": "mpx",
        "NeuroNexus": "xdat",
        "Biocam": "brw",
        "NIX": "nix",
    }.items()
    for suffix in suffixes.split()
}
_JITTER_MS = 1.0


def load(request: Request) -> Contents:
    program = _PROGRAMS[request.path.suffix.lower()[1:]]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reader = _open(program, request.path)
    streams = reader.header["signal_streams"]
    names = unique_names([str(name) for name in streams["name"]], len(streams))
    chosen = request.choose_with_emg(names, list(filter(NEURAL.search, names)), list(filter(is_emg, names)))
    blocks = []
    for block in range(reader.block_count()):
        for segment in range(reader.segment_count(block)):
            parts = [_part(reader, block, segment, names.index(name)) for name in chosen]
            contents = Contents(program, parts)
            contents.set_session_start(_clock_zero(reader))
            _add_events(contents, reader, block, segment, request)
            if program == "BrainVision":
                _correct_brainvision(contents, reader)
            start_s = min(part.start_s for part in parts)
            contents.markers = [Marker(each.time_s - start_s, each.text) for each in contents.markers]
            blocks.append(contents)
    return joined_blocks(blocks, replace(request, stream=None))


def _open(program: str, path: Path) -> Any:
    reader_class = getattr(rawio, f"{program}RawIO")
    options = dict[str, Any]()
    if program == "Blackrock":
        options["nsx_to_load"] = int(path.suffix[-1])
        if "gap_tolerance_ms" in reader_class.__init__.__code__.co_varnames:
            options["gap_tolerance_ms"] = _JITTER_MS
    path = {"BrainVision": path.with_suffix(".vhdr"), "AlphaOmega": path.parent}.get(program, path)
    if program == "NeuroNexus":
        path = path.with_name(re.sub(r"_(data|timestamp)$", "", path.stem) + ".xdat.json")
    try:
        reader = reader_class(str(path), **options)
        reader.logger.setLevel(logging.ERROR)
        reader.parse_header()
    except ImportError as error:
        raise InputError(f"{path} needs a library that is missing. Run: pip install {error.name}") from None
    return reader


def _clock_zero(reader: Any) -> datetime | None:
    block = reader.raw_annotations["blocks"][0]
    for annotations in block, *block["segments"][:1]:
        if isinstance(stated := annotations.get("rec_datetime"), datetime):
            # Blackrock alone states it in UTC.
            return (
                stated.replace(tzinfo=UTC).astimezone()
                if isinstance(reader, rawio.BlackrockRawIO)
                else stated
            )
    return None


def _part(reader: Any, block: int, segment: int, stream: int) -> Part:
    channels = reader.header["signal_channels"]
    channels = channels[channels["stream_id"] == reader.header["signal_streams"]["id"][stream]]

    def read(start: int, stop: int) -> NDArray[Any]:
        return np.asarray(reader.get_analogsignal_chunk(block, segment, start, stop, stream))

    return Part(
        channels["name"].tolist(),
        float(f"{reader.get_signal_sampling_rate(stream):.12g}"),
        int(reader.get_signal_size(block, segment, stream)),
        read,
        channels["units"].tolist(),
        channels["gain"],
        channels["offset"],
        start_s=float(reader.get_signal_t_start(block, segment, stream)),
    )


def _add_events(contents: Contents, reader: Any, block: int, segment: int, request: Request) -> None:
    for index, name in enumerate(reader.header["event_channels"]["name"].tolist()):
        stamps, _, labels = reader.get_event_timestamps(block, segment, index)
        if stamps is not None and len(stamps):
            times_s = reader.rescale_event_timestamp(np.asarray(stamps), "float64", index)
            contents.add_events(request, name, times_s, [f"{name} {label}".strip() for label in labels])


def _correct_brainvision(contents: Contents, reader: Any) -> None:
    """neo leaves floats unscaled, counts markers from 0, and reads on across a pause."""
    (part,) = contents.parts
    channels = rawio.brainvisionrawio.read_brainvsion_soup(reader.filename)["Channel Infos"]
    fields = [[*text.split(","), "", "", ""] for text in channels.values()][: len(part.labels)]
    part.gains = [float(each[2] or 1) for each in fields]
    # µ comes out as one or two other letters, unless the header is in the encoding that neo took.
    part.units = [MICROVOLTS if re.fullmatch(r"([^ -~]+V)?", each[3]) else each[3] for each in fields]
    marker_file = Path(reader.filename).with_suffix(".vmrk")
    marker_text = marker_file.read_text("latin-1") if marker_file.is_file() else ""
    if stamp := re.search(r"New Segment,,1,1,0,(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d{6})", marker_text):
        contents.clock_zero = valid_datetime(*map(int, stamp.groups()))
    rate_hz = part.rate_hz or 1.0
    marked = [(round(marker.time_s * rate_hz) - 1, marker.text) for marker in contents.markers]
    pauses = {index for index, text in marked if text.startswith("New Segment") and index > 0}
    part.gaps = [Gap(index, 1) for index in sorted(pauses)]
    marked = [(index, text) for index, text in marked if not text.startswith("New Segment")]
    times_s = part.times_at([index for index, _ in marked], rate_hz)
    contents.markers = [
        Marker(float(time_s), text) for time_s, (_, text) in zip(times_s, marked, strict=True)
    ]
