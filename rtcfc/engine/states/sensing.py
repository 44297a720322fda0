"""Picks the state channel and the muscle signal out of the engine's events, and measures them each second."""

import math
from collections import deque

import numpy as np

from rtcfc.arrays import Floats, Ints
from rtcfc.config.states import StateSettings
from rtcfc.engine.states import features as spectral
from rtcfc.engine.states.channel_choice import ChannelRanking
from rtcfc.engine.states.model import StateModel
from rtcfc.events import Coupling, Event, Fault, Notice, Signal
from rtcfc.events.layout import Layout, PairLayout
from rtcfc.events.state_names import DELTA, EMG, GAMMA, HFO_MI, SIGMA, THETA_DELTA, THETA_PEAK
from rtcfc_streams import InputError
from rtcfc_streams.selection import find_channel
from rtcfc_streams.text import nearest

_MAX_CANDIDATES = 32
_MAX_MUSCLE_SITES = 4
_MI_LIFETIME_S = 3
_DEAD_AFTER_S = 30
_CLOSE_RANKING_SEGMENTS, _LATER_RANKING_S = 30, 10
"""The channels are compared in every segment at first, and then once in this time."""
_SPOILS_STATE = np.array([fault.spoils_state for fault in Fault])
_SPOILS_TONE = np.array([fault.is_lost or fault == Fault.PULSES for fault in Fault])
"""An EMG that is clipped, or has what would be an artefact elsewhere, is that of a lively animal."""


class UnreadableError(Exception):
    """This second has no features, for the reason given."""


class Sensor:
    """Measures the features from the last two seconds. `notices` collects what the user should hear."""

    def __init__(self, layout: Layout, settings: StateSettings, model: StateModel | None) -> None:
        self._layout = layout
        self._n_samples = round(spectral.SEGMENT_S * layout.rate_hz)
        self._blocks: deque[Signal] = deque(maxlen=10 * spectral.SEGMENT_S + 1)
        state_channels = set(layout.state_channels)
        own = [column for column, name in enumerate(layout.neural) if name in state_channels]
        self._candidates = [
            column
            for column in _spread(own, _MAX_CANDIDATES)
            if layout.usable_rate_hz(layout.neural[column]) >= spectral.MIN_RATE_HZ
        ]
        self._ranking = ChannelRanking(len(self._candidates))
        self._ranked_s = -math.inf
        self._ranking_spectrum = spectral.Spectrum(layout.rate_hz, layout.rate_hz)
        self.notices: list[Event] = []
        self._waiting = "Warming up."
        self.channel: str | None = None
        self._column = self._dead_s = 0
        self.fault, self.unsafe_s = Fault.NONE, 0.0
        """The state channel's verdict, and for how long before it the features were spoilt unnoticed."""
        self._hfo_pairs = list(filter(_is_theta_hfo, layout.pairs)) if settings.use_coupling else []
        self._hfo: tuple[str, int] | None = None
        self._mi, self._mi_time_s, self._faulty_s = math.nan, 0.0, -math.inf

        can_share = len(own) > 1 and layout.rate_hz >= spectral.MIN_SHARED_MUSCLE_RATE_HZ
        wants_shared = settings.emg_from_lfp or bool(model and model.emg_from_lfp)
        self._is_shared = wants_shared and can_share and not (layout.emg or layout.accelerometer)
        wires = [layout.emg] if layout.emg else layout.accelerometer
        shared = _spread(own, _MAX_MUSCLE_SITES) if self._is_shared else []
        self._muscle_columns = [layout.channels.index(name) for name in wires] or shared
        self._muscle = spectral.MuscleTone(
            layout.rate_hz, layout.usable_rate_hz(wires[0]) if wires else layout.rate_hz
        )
        if not wires:
            self.notices.append(Notice(0, "states", _without_emg(wants_shared, can_share)))
        self.method = {
            "emg_from_lfp": self._is_shared,
            "accelerometer": bool(layout.accelerometer),
            "between_beats": model is None or model.between_beats,
        }
        """How tone is measured, in the words of a model."""

        self._is_fixed = settings.channel is not None or len(own) == 1
        if settings.channel is not None:
            self._use(0, _configured_channel(layout, settings.channel), "as configured")
        elif model and model.channel in layout.state_channels:
            self._use(0, model.channel, "as in the model")
        elif len(own) == 1:
            self._use(0, layout.neural[own[0]], "the only neural channel")

        is_measured = {
            DELTA: True,
            THETA_DELTA: True,
            SIGMA: True,
            EMG: bool(self._muscle_columns),
            THETA_PEAK: True,
            GAMMA: layout.rate_hz >= spectral.MIN_GAMMA_RATE_HZ,
            HFO_MI: bool(self._hfo_pairs),
        }
        self.measured = [feature for feature, is_there in is_measured.items() if is_there]

    def add(self, block: Signal) -> None:
        if self._blocks and block.start_sample != (last := self._blocks[-1]).start_sample + len(last.samples):
            self.forget("a gap in the signal")
        self._blocks.append(block)

    def add_coupling(self, coupling: Coupling) -> None:
        if self._hfo and coupling.pair == self._hfo[0]:
            self._mi = float(coupling.mi[self._hfo[1]])
            self._mi_time_s = coupling.time_s

    def forget(self, reason: str) -> None:
        self._waiting = f"Warming up after {reason.rstrip('.')}."
        self._blocks.clear()
        if self.channel is not None:
            self._spectrum = self._spectrum_of(self.channel)

    def measure(self, time_s: float, *, has_model: bool) -> Floats:
        """The features of the second that ends now, or `UnreadableError`.

        A model holds for one channel. So once there is one, the channel is changed only if it dies.
        """
        blocks = self._newest_blocks()
        faults = np.array([block.faults for block in blocks])
        if self._should_compare_channels(time_s, has_model):
            self._rank_channels(time_s, blocks, faults)
            self._choose_channel(time_s)
        verdicts = [Fault(fault) for fault in set(faults[:, self._column].tolist())]
        self.fault = max(verdicts, key=lambda fault: (fault.spoils_state, fault))
        used = set(faults[:, [self._column, *self._muscle_columns]].ravel().tolist())
        self.unsafe_s = max(Fault(fault).unnoticed_s for fault in used)
        if self.fault.spoils_state:
            if self.fault.is_lost or self.fault == Fault.CLIPPED:
                self._dead_s += 1
            self._spectrum.skip()
            raise UnreadableError(f"{self.channel} {self.fault.reason}.")
        features = self._spectrum.measure(self._segment(blocks, self._column))
        if not math.isfinite(features[THETA_DELTA] + features[SIGMA]):
            self._dead_s += 1
            raise UnreadableError(f"{self.channel} carries no signal between 1 and 20 Hz.")
        self._dead_s = 0
        if self._muscle_columns:
            features[EMG] = self._muscle_tone(blocks, faults)
        if self.fault:
            self._faulty_s = time_s
        if time_s - self._faulty_s < spectral.SEGMENTS_PER_WINDOW:
            # Muscle, and the steps that blanking leaves, swamp gamma but not the slow rhythms.
            features[GAMMA] = math.nan
        if self._mi > 0 and time_s - self._mi_time_s <= _MI_LIFETIME_S:
            features[HFO_MI] = math.log10(self._mi)
        return features

    def _newest_blocks(self) -> list[Signal]:
        blocks = list(self._blocks)
        spare = sum(len(block.samples) for block in blocks) - self._n_samples
        if spare < -1:
            raise UnreadableError(self._waiting)
        return blocks[1:] if spare >= len(blocks[0].samples) - 1 else blocks

    def _segment(self, blocks: list[Signal], columns: int | list[int]) -> Floats:
        samples = np.concatenate([block.samples[:, columns] for block in blocks], dtype=float)
        # At a fractional rate, two seconds may be a sample short.
        return samples[-self._n_samples :] if len(samples) >= self._n_samples else np.r_[samples[:1], samples]

    def _muscle_tone(self, blocks: list[Signal], faults: Ints) -> float:
        is_spoilt = _SPOILS_STATE if self._is_shared else _SPOILS_TONE
        columns = [column for column in self._muscle_columns if not is_spoilt[faults[:, column]].any()]
        if self._is_shared:
            return self._muscle.from_lfp(self._segment(blocks, columns)) if len(columns) > 1 else math.nan
        if columns != self._muscle_columns:
            return math.nan
        if self._layout.emg:
            return self._muscle.from_emg(self._segment(blocks, columns[0]), self.method["between_beats"])
        return self._muscle.from_accelerometer(self._segment(blocks, columns))

    def _should_compare_channels(self, time_s: float, has_model: bool) -> bool:
        if self._is_fixed:
            return False
        if self.channel is None or self._dead_s >= _DEAD_AFTER_S:
            return True
        is_early = self._ranking.n_segments < _CLOSE_RANKING_SEGMENTS
        return not has_model and time_s - self._ranked_s >= (
            spectral.SEGMENT_S if is_early else _LATER_RANKING_S
        )

    def _rank_channels(self, time_s: float, blocks: list[Signal], faults: Ints) -> None:
        is_trusted = ~_SPOILS_STATE[faults[:, self._candidates]].any(axis=0)
        clarity_db = np.full(len(self._candidates), np.nan)
        if columns := np.compress(is_trusted, self._candidates).tolist():
            clarity_db[is_trusted] = self._ranking_spectrum.theta_clarity_db(self._segment(blocks, columns))
        self._ranking.add(clarity_db)
        self._ranked_s = time_s

    def _choose_channel(self, time_s: float) -> None:
        is_candidate = self.channel is not None and self._column in self._candidates
        current = self._candidates.index(self._column) if is_candidate else None
        best = self._ranking.best(but=current)
        if best is None:
            if self.channel is None:
                raise UnreadableError("No channel has a clean signal to take the state from.")
            return
        if self.channel is None:
            why = "which has the clearest theta (states.channel names another)"
        elif self._dead_s >= _DEAD_AFTER_S:
            why = f"because {self.channel} has had no usable signal for {self._dead_s} s"
        elif current is not None and self._ranking.is_clearly_better(best, current):
            why = f"which has turned out to show theta more clearly than {self.channel}"
        else:
            return
        self._use(time_s, self._layout.neural[self._candidates[best]], why)

    def _use(self, time_s: float, channel: str, why: str) -> None:
        self.channel = channel
        self._column = self._layout.channels.index(channel)
        self._spectrum = self._spectrum_of(channel)
        self._dead_s = 0
        self._mi = math.nan
        pair = next((pair for pair in self._hfo_pairs if channel in pair.channels), None)
        self._hfo = (pair.name, pair.channels.index(channel)) if pair else None
        with_emg = f" The EMG is {self._layout.emg}." if self._layout.emg else ""
        message = f"States are read from {channel}, {why}.{with_emg}"
        details = {"channel": channel, "emg": self._layout.emg, **self.method}
        self.notices.append(Notice(time_s, "state_channel", message, details))

    def _spectrum_of(self, channel: str) -> spectral.Spectrum:
        return spectral.Spectrum(self._layout.rate_hz, self._layout.usable_rate_hz(channel))


def _spread(columns: list[int], at_most: int) -> list[int]:
    return [columns[round(at)] for at in np.linspace(0, len(columns) - 1, min(len(columns), at_most))]


def _is_theta_hfo(pair: PairLayout) -> bool:
    """Whether its bands hold REM's theta, at 7 Hz, and the HFO, at 140 Hz, with no gamma."""
    return (
        pair.phase_hz[0] <= 7 <= pair.phase_hz[1]
        and 100 <= pair.amplitude_hz[0] <= 140 <= pair.amplitude_hz[1]
    )


def _configured_channel(layout: Layout, wanted: str) -> str:
    wanted = find_channel(wanted, layout.source.channel_names)
    if wanted not in layout.neural:
        raise InputError(
            f"states.channel = {wanted!r} is not one of the neural channels in use. "
            + nearest(wanted, list(layout.neural))
        )
    return wanted


def _without_emg(stand_in_wanted: bool, can_share: bool) -> str:
    if stand_in_wanted and can_share:
        return "Muscle tone is taken from the correlation between channels above 300 Hz."
    if stand_in_wanted:
        return "states.emg_from_lfp needs two or more channels at 900 Hz or more. States go on without it."
    message = "There is no EMG, so REM is harder to tell from active waking. Name one with --emg."
    if can_share:
        message += " If the channels lie far apart, states.emg_from_lfp = true gives a stand-in."
    return message
