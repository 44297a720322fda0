"""Chooses the part of a long run from which maps and averages are made. The pooled MI uses all of it."""

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.report.analyses.trials import evenly_chosen, spaced
from rtcfc.report.measures.from_signal import sampled
from rtcfc.report.measures.periods import OUTSIDE, Labelling

# An hour of four channels takes a minute or two to analyse, so these keep a day within three minutes.
WHOLE_UP_TO_S = 3600
RUN_SAMPLE_S = 1200
MIN_SAMPLE_S = 300
MAX_TRIALS = 200


class Sample:
    """All of a short run. Of a long one, evenly spread pieces, and more for whatever those hold little of."""

    def __init__(self, duration_s: int) -> None:
        self.is_whole = duration_s <= WHOLE_UP_TO_S
        everything = np.ones(duration_s, bool)
        self._pieces = everything if self.is_whole else _spread(everything, RUN_SAMPLE_S)

    def of(self, during: Bools) -> Bools:
        """The seconds that stand for these."""
        chosen = during & self._pieces
        lacking_s = max(0, MIN_SAMPLE_S - int(chosen.sum()))
        return chosen | _spread(during & ~chosen, lacking_s)

    def trials(self, times_s: Floats) -> Floats:
        return spaced(times_s) if self.is_whole else evenly_chosen(spaced(times_s), MAX_TRIALS)


def _spread(during: Bools, most_s: int) -> Bools:
    is_chosen: Bools = sampled(Labelling([], np.where(during, 0, OUTSIDE)), most_s).labels != OUTSIDE
    return is_chosen
