"""The times at which a fast band held a tone or mirror images, from a run's events."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from rtcfc.arrays import Band, Bools, Floats, Ints
from rtcfc.events.untrusted import WARNING_ENDS

_BEGINS = "spoilt_band"
_ENDS = WARNING_ENDS[_BEGINS]
_FILTER_REACH = 0.25
"""The short filters of a comodulogram still pass a tone that lies this share outside their band."""


class SpoiltBand(NamedTuple):
    pairs: tuple[str, ...]
    """Those whose amplitude band it is."""
    reach_hz: Band
    """Any band that overlaps this is spoilt too."""
    start_s: float
    """This includes the time for which it may have gone unnoticed."""
    stop_s: float
    is_lasting: bool
    """Whether it was spoilt for most of the run. A map then leaves out the band, and otherwise the time."""

    def overlaps(self, band_hz: Band) -> bool:
        return band_hz[0] < self.reach_hz[1] and self.reach_hz[0] < band_hz[1]

    def touches(self, starts_s: Floats | Ints, stops_s: Floats | Ints) -> Bools:
        return (starts_s < self.stop_s) & (self.start_s < stops_s)


def is_about_bands(event: dict[str, Any]) -> bool:
    return _kind(event) in (_BEGINS, _ENDS) and bool(event.get("is_masked"))


def spoilt_bands(events: Iterable[dict[str, Any]], duration_s: float) -> dict[str, list[SpoiltBand]]:
    """By channel, from the events that are about bands."""
    by_band: dict[tuple[str, str], list[SpoiltBand]] = defaultdict(list)
    for event in events:
        for channel in event["channels"]:
            spans = by_band[channel, event["cause"]]
            is_standing = bool(spans) and spans[-1].stop_s == math.inf
            if _kind(event) == _BEGINS and not is_standing:
                spans.append(
                    SpoiltBand(tuple(event["pairs"]), _reach_hz(event), event["since_s"], math.inf, False)
                )
            elif _kind(event) == _ENDS and is_standing:
                spans[-1] = spans[-1]._replace(stop_s=event["time_s"])
    by_channel: dict[str, list[SpoiltBand]] = defaultdict(list)
    for (channel, _), spans in by_band.items():
        spoilt_s = sum(min(span.stop_s, duration_s) - max(span.start_s, 0) for span in spans)
        by_channel[channel] += [span._replace(is_lasting=spoilt_s > duration_s / 2) for span in spans]
    return dict(by_channel)


def _reach_hz(event: dict[str, Any]) -> Band:
    low_hz, high_hz = event["band_hz"]
    if tone_hz := event.get("tone_hz"):
        return min(low_hz, tone_hz / (1 + _FILTER_REACH)), max(high_hz, tone_hz / (1 - _FILTER_REACH))
    # Images fill everything above half of the rate at which the signal was first sampled.
    return min(low_hz, event.get("first_rate_hz", math.inf) / 2), math.inf


def _kind(event: dict[str, Any]) -> str:
    """A warning that comes back within the hour is a plain line of the log, and no alert."""
    return str(event.get("kind", event["type"]))
