"""Makes markers of a file's sampled digital inputs, with the names that they have in a live run."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.digital import CodeWatcher
from rtcfc_streams.readers.contents import MAX_EVENTS, Contents, Part
from rtcfc_streams.readers.request import Request


def add_edges(
    contents: Contents, request: Request, part: Part, words: Iterable[NDArray[Any]], lines: Mapping[int, str]
) -> None:
    """Add markers such as `TTL3 high`. There is a word for each sample of `part`. `lines` names bits."""
    edges = {bit: list[int]() for bit in lines}
    n_seen = last_word = 0
    for block in words:
        flipped = block ^ np.concatenate([[last_word], block[:-1]]).astype(block.dtype)
        (changes,) = np.nonzero(flipped)
        for bit in list(edges):
            edges[bit] += (n_seen + changes[flipped[changes] >> bit & 1 == 1]).tolist()
            if len(edges[bit]) > MAX_EVENTS:
                request.note(f"The events of {lines[bit]} were left out: there are more than {MAX_EVENTS:,}.")
                del edges[bit]
        if not edges:
            return
        n_seen = n_seen + len(block)
        last_word = block[-1]
    for bit, indices in edges.items():
        # Every line starts low, so its edges rise and fall in turn.
        texts = np.resize([f"{lines[bit]} high", f"{lines[bit]} low"], len(indices))
        contents.add_events(request, lines[bit], _times_s(part, indices), texts)


def add_codes(
    contents: Contents, request: Request, part: Part, name: str, values: Iterable[NDArray[Any]]
) -> None:
    """Add a marker such as `TRIGGER 5` wherever a channel of event codes takes a new value."""
    watcher = CodeWatcher(name)
    indices = list[int]()
    texts = list[str]()
    n_seen = 0
    for block in values:
        for index, text in watcher.changes(block):
            indices.append(n_seen + index)
            texts.append(text)
        n_seen += len(block)
        if len(indices) > MAX_EVENTS:
            break
    contents.add_events(request, name, _times_s(part, indices), texts)


def _times_s(part: Part, indices: list[int]) -> NDArray[np.float64]:
    return part.start_s + part.times_at(indices, part.rate_hz or 1.0)
