"""Gets samples in and out of files, rigs and Lab Streaming Layer. Knows nothing of coupling.

Read `model` first, for what a signal is. A saved one is a `recording`, which `readers` opens. A live one is a
`source`: `finding` opens it from `lsl` or `rigs`, `timing` gives its samples their place, and `backlog` hands
them over. `pacing` and `simulator` stand in for a rig. `text`, `numerals`, `clock_text` and `table` read what
people type and save.
"""

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Chunk, Gap, Marker, StreamInfo
from rtcfc_streams.readers import open_recording
from rtcfc_streams.recording import ArrayRecording, Recording

__all__ = [
    "ArrayRecording",
    "Chunk",
    "Gap",
    "InputError",
    "Marker",
    "Recording",
    "StreamInfo",
    "open_recording",
]
