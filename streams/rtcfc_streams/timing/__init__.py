"""Turns a stream's timestamps into sample positions and a clock. It reads no clock and does no I/O.

Start with `timeline`. It uses `clock` to relate the source's stamps to this computer's time, `gaps` to tell
lost samples from late ones, and `rate` to measure the true sampling rate.
"""

from rtcfc_streams.timing.timeline import CountedTimeline, Line, Run, Timeline

__all__ = ["CountedTimeline", "Line", "Run", "Timeline"]
