"""The analysis: chunks in, events and permits out, with no I/O, clock or thread.

Read `analysis`, whose stages are `dsp`, `trust`, `coupling`, `states` and `rules`. `core` joins it to the
trigger side as the public `Engine`.
"""

from rtcfc.engine.core import Engine

__all__ = ["Engine"]
