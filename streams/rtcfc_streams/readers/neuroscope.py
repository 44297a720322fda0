"""Neuroscope: .lfp, .eeg or .dat samples beside an .xml header, and .evt events."""

import glob
import re
from xml.etree import ElementTree

import numpy as np

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.request import Request
from rtcfc_streams.text import read_text


def load(request: Request) -> Contents:
    path = request.path
    header = request.path.with_suffix(".xml")
    if not header.is_file():
        raise InputError(
            f"{path} has no Neuroscope header. Put {header.name} beside it, or state its layout as raw "
            f"binary in {path.name}.toml (n_channels, dtype and rate_hz)."
        )
    kinds = [kind for kind in ("lfp", "eeg", "dat") if path.with_suffix(f".{kind}").is_file()]
    if path.suffix.lower() == ".xml":
        path = path.with_suffix("." + request.choose(kinds, kinds[:1]))
        if len(kinds) > 1 and request.stream is None:
            request.note(f"{path.name} was read. --stream {kinds[-1]} reads the .{kinds[-1]} file.")
    else:
        request.choose([path.name])
    root = ElementTree.parse(header).getroot()

    def number(place: str) -> float | None:
        text = (root.findtext(place) or "").strip()
        return float(text) if text else None

    n_channels, n_bits = (int(number(f"acquisitionSystem/{key}") or 0) for key in ("nChannels", "nBits"))
    if not n_channels:
        raise InputError(
            f"{header} is not a Neuroscope header: it has no nChannels. Put the right one there, or state "
            f"the layout as raw binary in {path.name}.toml (n_channels, dtype and rate_hz)."
        )
    request.check_channel_count(n_channels)
    kind = path.suffix.lower()[1:]
    if kind == "dat":
        rate_hz = number("acquisitionSystem/samplingRate")
    else:
        rate_hz = number("fieldPotentials/lfpSamplingRate") or number(
            f"files/file[extension='{kind}']/samplingRate"
        )
    range_v, amplification = (number(f"acquisitionSystem/{key}") for key in ("voltageRange", "amplification"))
    gain_v = range_v / 2**n_bits / amplification if range_v and amplification and 0 < n_bits <= 32 else None
    dtype = np.dtype("<i4" if n_bits > 16 else "<i2")
    n_samples = request.count_whole(path, 0, n_channels * dtype.itemsize)
    samples = FlatArray(path, dtype, (n_samples, n_channels))
    part = Part(
        [None] * n_channels,
        rate_hz or request.rate_hz,
        n_samples,
        samples.read,
        "V" if gain_v else "",
        gain_v or 1,
    )
    contents = Contents("Neuroscope", [part], depth_order=_depth_order(root, n_channels))
    for pattern in (".*.evt", ".evt.*"):
        for file in sorted(path.parent.glob(glob.escape(path.stem) + pattern)):
            events = re.findall(r"^\s*(\d+\.?\d*(?:e[-+]?\d+)?)[ \t]+(.+)", read_text(file), re.MULTILINE)
            times_s = [float(time_ms) / 1000 for time_ms, _ in events]
            contents.add_events(request, file.name, times_s, [text.strip() for _, text in events])
    return contents


def _depth_order(root: ElementTree.Element, n_channels: int) -> list[int]:
    """Each anatomical group lists a shank's sites from the top. The shanks are taken one after another."""
    listed = (site.text or "" for site in root.iterfind("anatomicalDescription/channelGroups/group/channel"))
    indices = [int(text) for text in listed if text.strip().isdecimal()]
    return list(dict.fromkeys(index for index in indices if index < n_channels))
