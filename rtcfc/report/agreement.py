"""Tells whether a source file still holds the signal that the run measured."""

import numpy as np

from rtcfc.arrays import Floats
from rtcfc.events.histogram import PhaseHistogram
from rtcfc.report.analyses.seconds import Seconds
from rtcfc.report.logs import ALL
from rtcfc.report.scope import Scope
from rtcfc.report.survey import Survey
from rtcfc.run_folder import Run

_TOLERANCE = 0.05
_MAX_DIFFERING_SHARE = 0.25
"""A live run may have restarted its filters where the file has no gap, so some windows may differ."""


def agrees_with_logs(run: Run, scope: Scope, survey: Survey) -> bool:
    """Whether the signal gives the logged MI again, in the windows that had nothing masked."""
    if (window_s := int(run.config.window_s)) != run.config.window_s:
        return True
    again = {
        (each.channel, each.pair.name): _window_mi(survey.seconds(each, ALL), window_s)
        for each in scope.measured
    }
    n_compared = n_differing = 0
    for row in run.rows("coupling"):
        mi = again.get((row.get("channel", ""), row.get("pair", "")))
        end_s = round(row["time_s"])
        is_whole = row.get("mi") and (row.get("valid_fraction") or 0) > 0.999
        if mi is not None and is_whole and survey.during[ALL][end_s - window_s : end_s].all():
            n_compared += 1
            n_differing += not (0 <= end_s < len(mi) and abs(mi[end_s] / row["mi"] - 1) < _TOLERANCE)
    return n_differing <= _MAX_DIFFERING_SHARE * n_compared


def _window_mi(seconds: Seconds, window_s: int) -> Floats:
    """By the second at which a window ends."""
    mi = np.full(seconds.second.max(initial=0) + 2, np.nan, np.float32)
    if len(seconds) >= window_s:
        totals = (
            np.lib.stride_tricks.sliding_window_view(each, window_s, axis=0).sum(axis=-1)
            for each in (seconds.histograms.sums, seconds.histograms.counts)
        )
        mi[seconds.second[window_s - 1 :] + 1] = PhaseHistogram(*totals).mi
    return mi
