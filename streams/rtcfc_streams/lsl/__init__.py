"""Lab Streaming Layer, in and out. pylsl is loaded on first use, so `keep_local` can come first.

Start with `live`, the source. It finds a stream through `discovery` and hands its `inlet` to `receiver`,
which asks `identity` whether a stream that returns is the same. `markers` and `emg` add side streams.
`replay` sends a recording, `description` is a stream's channel list, and `library` loads liblsl.
"""

from rtcfc_streams.lsl.discovery import FoundStream, find_streams
from rtcfc_streams.lsl.library import keep_local, load_pylsl
from rtcfc_streams.lsl.live import LiveStream
from rtcfc_streams.lsl.replay import Replay

__all__ = ["FoundStream", "LiveStream", "Replay", "find_streams", "keep_local", "load_pylsl"]
