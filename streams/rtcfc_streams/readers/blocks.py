"""Joins the blocks, sweeps or trials of one file into one recording, with the pauses as gaps."""

from collections import defaultdict
from dataclasses import replace
from math import isfinite

import numpy as np

from rtcfc_streams.clock_text import later_by
from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Marker
from rtcfc_streams.readers.contents import Contents, Part, joined
from rtcfc_streams.readers.request import Request

_UNKNOWN_PAUSE_S = 1.0


def joined_blocks(blocks: list[Contents], request: Request) -> Contents:
    """A block's markers count from its start, which is NaN if the file does not say.

    Blocks that were recorded with other settings than the rest are another stream.
    """
    alike: dict[str, list[int]] = defaultdict(list)
    for index, block in enumerate(blocks):
        if any(part.n_samples for part in block.parts):
            alike[repr([_settings(part) for part in block.parts])].append(index)
    if not alike:
        raise InputError(f"{request.path} holds no samples. Copy or export it again.")
    streams = {_stream_name(indices): indices for indices in alike.values()}
    first_of = {f"block {indices[0] + 1}": name for name, indices in streams.items()}
    request = replace(request, stream=first_of.get((request.stream or "").lower(), request.stream))
    chosen = [blocks[index] for index in streams[request.choose(list(streams))]]
    # The joined blocks are timed from the start of the first.
    whole = Contents(chosen[0].format_name, [])
    first_s = min(part.start_s for part in chosen[0].parts)
    whole.clock_zero = later_by(chosen[0].clock_zero, first_s)
    pieces = list[list[Part]]()
    origin_s = 0.0
    end_s = 0.0
    for block in chosen:
        own_start_s = min(part.start_s for part in block.parts)
        start_s = own_start_s - origin_s
        sample_s = 1 / min(part.rate_hz or 1.0 for part in block.parts)
        if not pieces or not start_s > end_s - sample_s / 2:
            if pieces:
                request.note(
                    "The file does not say how far apart its blocks are, or they overlap. "
                    f"They were laid end to end, with gaps of {_UNKNOWN_PAUSE_S:g} s."
                )
            start_s = end_s + _UNKNOWN_PAUSE_S if pieces else 0.0
            origin_s = own_start_s - start_s
        start_s = max(start_s, end_s)
        delays_s = [part.start_s - own_start_s if isfinite(own_start_s) else 0 for part in block.parts]
        placed = [replace(part, start_s=start_s + s) for part, s in zip(block.parts, delays_s, strict=True)]
        pieces.append(placed)
        end_s = max(part.end_s for part in placed)
        whole.markers += [Marker(float(start_s + marker.time_s), marker.text) for marker in block.markers]
    whole.parts = [part for same in zip(*pieces, strict=True) if (part := joined(list(same)))]
    return whole


def _stream_name(indices: list[int]) -> str:
    name = f"block {indices[0] + 1}"
    return f"{name} and {len(indices) - 1} like it" if len(indices) > 1 else name


def _settings(part: Part) -> object:
    return list(part.labels), part.rate_hz, part.units, np.ravel(part.gains).tolist()
