"""Words the warnings about signal that is not masked as a whole: a spoilt band, a change, or sharp edges.

Each gives the observation first, and then its possible causes. One that keeps coming back on a channel is an
alert once an hour, and otherwise only a line of the log with the same details.
"""

from collections import defaultdict
from typing import Any

import numpy as np

from rtcfc.arrays import Bools
from rtcfc.engine.trust.changes import CLICKS, FIRST_BAND, FLOOR, GAIN, LIKENESS, LOSS, Change
from rtcfc.engine.trust.examiner import Examiner
from rtcfc.engine.trust.preferred_phase import PhaseWatch
from rtcfc.events import Alert, Event, Notice
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.untrusted import WARNING_ENDS
from rtcfc_streams.text import listed

_REPEAT_AFTER_S = 3600
_TONE_UNNOTICED_S, _IMAGES_UNNOTICED_S = 14, 30
_CHANGES = {
    FLOOR: (
        "noise",
        "The noise above the brain's rhythms on {names} has {times:.0f} times its highest earlier power",
        "A failing contact, lost samples, a new device nearby, tense muscle or firing cells can do this. "
        "Noise lowers the MI.",
    ),
    CLICKS: (
        "clicks",
        "The signal on {names} has more clicks or steps than at any time before",
        "Lost samples, a poor contact, licking, a stimulator or firing cells can do this. They can lower the "
        "MI, or fake coupling.",
    ),
    GAIN: (
        "larger",
        "All bands on {names} have {times:.0f} times their highest earlier power",
        "The gain, the reference or the electrode's contact may have changed.",
    ),
    LOSS: (
        "smaller",
        "All bands on {names} have fallen to 1/{times:.0f} of their lowest earlier power",
        "The gain or the electrode's contact may have changed, or the animal may be anaesthetised or unwell.",
    ),
    LIKENESS: (
        "likeness",
        "The signal on {names} has become nearly the same as on another channel",
        "The wires may be shorted, or the reference may be loose. Their synchrony is then false.",
    ),
    FIRST_BAND: (
        "slow_band",
        "The {band} Hz band on {names} has {times:.0f} times its highest earlier power, while the other "
        "slow bands are as they were",
        "A swinging cable, a running wheel or a drug can do this. The phase may no longer be the brain's.",
    ),
}


class Warnings:
    def __init__(self, layout: Layout, *, masks: bool) -> None:
        self._layout, self._masks = layout, masks
        self._was_spoilt: dict[Examiner, Bools] = {}
        self._alerted_s: dict[tuple[str, str], float] = {}
        self._active: set[tuple[str, str]] = set()
        """The channels and causes whose alert has not been ended yet."""

    def of_segment(self, time_s: float, examiner: Examiner) -> list[Event]:
        is_spoilt = examiner.spoilt_bands()
        events = self._changes(time_s, examiner)
        was_spoilt = self._was_spoilt.get(examiner, False)
        if (is_spoilt != was_spoilt).any():
            events += self._bands(
                time_s, examiner, is_spoilt & ~np.asarray(was_spoilt), was_spoilt & ~is_spoilt
            )
        self._was_spoilt[examiner] = is_spoilt
        if self._layout.pairs and len(examiner.new_sharp_edges):
            names = self._names(examiner, examiner.new_sharp_edges.tolist())
            message = (
                f"The slow wave on {listed(names)} has sharp edges or spikes, which fake coupling at all "
                "fast frequencies. Look at the raw trace before trusting this MI."
            )
            events.append(Alert(time_s, "sharp_edges", message, {"channels": names}))
        return events

    def of_phase(self, time_s: float, pair: PairLayout, watch: PhaseWatch, changed: Bools) -> list[Event]:
        events = []
        for rows in np.flatnonzero(changed & watch.has_moved), np.flatnonzero(changed & ~watch.has_moved):
            if not len(rows):
                continue
            names = list(dict.fromkeys(pair.channels[row] for row in rows))
            details: dict[str, Any] = {"channels": names, "cause": "preferred_phase", "pairs": [pair.name]}
            subject = f"The preferred phase of {pair.name} on {listed(names)}"
            if not watch.has_moved[rows[0]]:
                events.append(self._end(time_s, "channel_changed", f"{subject} is as it was.", details))
                continue
            shift_deg = round(watch.shift_deg[rows].mean())
            since_s = float(watch.since_s[rows].min())
            message = (
                f"{subject} has moved by {shift_deg}° since {since_s:.0f} s. Swapped leads, a moved "
                "electrode or a new state can do this. Values go on, but an MI that is pooled across the "
                "change is too low."
            )
            details |= {"shift_deg": shift_deg, "since_s": since_s}
            events.append(self._begin(time_s, "channel_changed", message, details))
        return events

    def _begin(self, time_s: float, kind: str, message: str, details: dict[str, Any]) -> Event:
        """`details` has the `channels`, and a `cause` that tells this warning from others of its kind."""
        keys = [(name, details["cause"]) for name in details["channels"]]
        if all(time_s - self._alerted_s.get(key, -np.inf) < _REPEAT_AFTER_S for key in keys):
            return Notice(time_s, kind, message, details)
        self._alerted_s |= dict.fromkeys(keys, time_s)
        self._active.update(keys)
        return Alert(time_s, kind, message, details)

    def _end(self, time_s: float, kind: str, message: str, details: dict[str, Any]) -> Event:
        keys = {(name, details["cause"]) for name in details["channels"]}
        if not keys & self._active:
            return Notice(time_s, WARNING_ENDS[kind], message, details)
        self._active -= keys
        return Alert(time_s, WARNING_ENDS[kind], message, details, severity="info", ends=kind)

    def _changes(self, time_s: float, examiner: Examiner) -> list[Event]:
        alike: dict[tuple[int, bool], list[Change]] = defaultdict(list)
        for change in examiner.new_changes:
            alike[change.measure, change.has_begun].append(change)
        events = []
        for (measure, has_begun), changes in alike.items():
            names = self._names(examiner, [change.row for change in changes])
            cause, observation, causes = _CHANGES[min(measure, FIRST_BAND)]
            details: dict[str, Any] = {"channels": names, "cause": cause}
            band = ""
            if measure >= FIRST_BAND:
                details["band_hz"] = list(examiner.slow_hz[measure - FIRST_BAND])
                band = "{:g}-{:g}".format(*details["band_hz"])
            if not has_begun:
                message = f"The signal on {listed(names)} is back within the range that it had shown."
                events.append(self._end(time_s, "channel_changed", message, details))
                continue
            size_db = float(np.median([change.size_db for change in changes]))
            details |= {"size_db": round(size_db, 1), "since_s": float(min(each.since_s for each in changes))}
            observation = observation.format(names=listed(names), band=band, times=10 ** (size_db / 10))
            message = f"{observation}, since {details['since_s']:.0f} s. {causes} Values go on."
            events.append(self._begin(time_s, "channel_changed", message, details))
        return events

    def _bands(self, time_s: float, examiner: Examiner, begins: Bools, ends: Bools) -> list[Event]:
        events = []
        for index, band_hz in enumerate(examiner.fast_hz):
            band = "{:g}-{:g} Hz".format(*band_hz)
            pairs = [pair.name for pair in self._layout.pairs if pair.amplitude_hz == band_hz]
            shared = {"cause": band, "band_hz": list(band_hz), "pairs": pairs, "is_masked": self._masks}
            outcome = "Masking is off, so values still come."
            if self._masks:
                outcome = f"There is no value for {', '.join(pairs)} there."
            has_images = examiner.images.reach(band_hz)
            if rows := np.flatnonzero(begins[index] & has_images).tolist():
                names = self._names(examiner, rows)
                rate_hz = examiner.images.first_rate_hz[rows[0]]
                message = (
                    f"The {band} band on {listed(names)} holds mirror images of slower rhythms. It "
                    f"was sampled at about {rate_hz:.0f} Hz, and raised to this rate afterwards. {outcome}"
                )
                details = {"channels": names, **shared, "since_s": max(time_s - _IMAGES_UNNOTICED_S, 0)}
                details["first_rate_hz"] = round(float(rate_hz))
                events.append(self._begin(time_s, "spoilt_band", message, details))
            if rows := np.flatnonzero(begins[index] & ~has_images).tolist():
                names = self._names(examiner, rows)
                tone_hz = examiner.fast_tones.tone_hz[index, rows[0]]
                message = (
                    f"The {band} band on {listed(names)} holds a steady tone at {tone_hz:.1f} Hz, which "
                    f"lowers the MI. A screen, a fan, a power supply or a stimulator can cause it. {outcome}"
                )
                details = {"channels": names, **shared, "since_s": max(time_s - _TONE_UNNOTICED_S, 0)}
                details["tone_hz"] = round(float(tone_hz), 1)
                events.append(self._begin(time_s, "spoilt_band", message, details))
            if rows := np.flatnonzero(ends[index]).tolist():
                names = self._names(examiner, rows)
                message = f"The {band} band on {listed(names)} is usable again."
                events.append(self._end(time_s, "spoilt_band", message, {"channels": names, **shared}))
        return events

    def _names(self, examiner: Examiner, rows: list[int]) -> list[str]:
        return [self._layout.channels[column] for column in examiner.columns[rows].tolist()]
