"""A simulated mouse that wakes, sleeps and dreams, with LFP and EMG, and that responds to stimuli."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MICROVOLTS, Samples, StreamInfo
from rtcfc_streams.recording import Recording

Schedule = Sequence[tuple[str, float]]
"""Bouts in order: a state and its length in seconds."""

RATE_HZ = 1000
_RAMP_S = 2.0
_DAY_S = 24 * 3600


class _Physiology(NamedTuple):
    """Sizes are µV rms. A depth is how far theta modulates a fast rhythm's amplitude."""

    theta_hz: float
    theta: float
    delta: float
    spindle: float
    gamma: float
    hfo: float
    gamma_depth: float
    hfo_depth: float
    emg: float
    restlessness: float


# Theta frequency, fast power and coupling follow Scheffzük et al. 2011 (mouse parietal cortex).
_PHYSIOLOGY = {
    "active_wake": _Physiology(8.8, 105, 25, 0, 27, 15, 0.25, 0.13, 70, 0.35),
    "quiet_wake": _Physiology(7.0, 12, 42, 5, 19, 8, 0, 0, 28, 0.25),
    "nrem": _Physiology(7.0, 0, 150, 45, 11, 5, 0, 0, 11, 0.03),
    "rem": _Physiology(7.1, 100, 18, 0, 20, 10, 0.33, 0.40, 7, 0.03),
}


class _Site(NamedTuple):
    """How much of each rhythm an electrode sees."""

    theta: float
    delta: float
    gamma: float
    hfo: float
    theta_lag_rad: float


_SITES = {
    "Parietal": _Site(1.0, 1.0, 1.0, 1.0, 0.0),
    "CA1": _Site(1.5, 0.9, 1.5, 0.5, 0.3),
    "Frontal": _Site(0.35, 1.3, 0.6, 0.2, 0.8),
}
_NOISE_BANDS_HZ = {"delta": (0.8, 4), "spindle": (10, 15), "gamma": (55, 95), "hfo": (125, 155)}
_BACKGROUND_UV = 40
_MUSCLE_BAND_HZ = (30, 480)
_MUSCLE_LEAK = 0.08

# The response to a stimulus is invented, to give the demo something to find.
_RESPONSE_S = 0.35
_UNCOUPLING_AT_TROUGH = 0.85
"""The share of the modulation's depth that a stimulus takes away. It falls to none at theta's peak."""
_MAX_RESPONSES = 64


class _Second(NamedTuple):
    number: int
    samples: Samples
    modulation: Samples
    """The part of the samples that couples the fast rhythms to theta."""


class _Response(NamedTuple):
    start_s: float
    uncoupling: float


_OPENING: Schedule = [("active_wake", 50), ("quiet_wake", 20), ("nrem", 110), ("rem", 70), ("quiet_wake", 15)]


class SimulatedAnimal(Recording):
    """Computes samples as they are read; unstimulated, a seed gives the same ones however they are read."""

    def __init__(self, seed: int, schedule: Schedule) -> None:
        if not schedule or any(state not in _PHYSIOLOGY or not length_s > 0 for state, length_s in schedule):
            raise InputError(f"A schedule lists (state, seconds) with states from: {', '.join(_PHYSIOLOGY)}.")
        self.schedule = tuple(schedule)
        self._seed = seed
        lengths_s = np.array([length_s for _, length_s in schedule], float)
        self._edges_s = np.r_[0, lengths_s.cumsum()]
        bouts = np.array([_PHYSIOLOGY[state] for state, _ in schedule])
        self._theta_cycles = np.r_[0, (bouts[:, 0] * lengths_s).cumsum()]
        ramps_s = np.minimum(_RAMP_S, lengths_s / 2) / 2
        self._knots_s = np.c_[self._edges_s[:-1] + ramps_s, self._edges_s[1:] - ramps_s].ravel()
        self._knot_values = bouts.repeat(2, axis=0).T.copy()
        random = np.random.default_rng(seed)
        self._drift_hz = random.uniform(0.02, 0.45, (4, 8, 1))
        self._drift_rad = random.uniform(0, 2 * np.pi, (4, 8, 1))
        self._spectra = _noise_spectra()
        self._newest: _Second | None = None
        self._responses: deque[_Response] = deque(maxlen=_MAX_RESPONSES)
        names = (*_SITES, "EMG")
        info = StreamInfo("Simulated mouse", RATE_HZ, names, (MICROVOLTS,) * len(names), simulated=True)
        super().__init__(info, round(self._edges_s[-1] * RATE_HZ), format_name="simulation")

    def true_states(self, times_s: ArrayLike) -> NDArray[np.str_]:
        """The hypnogram that a classifier should find."""
        bouts = np.searchsorted(self._edges_s[1:-1], np.asarray(times_s, float), side="right")
        return np.array([state for state, _ in self.schedule])[bouts]

    def stimulate(self, time_s: float) -> None:
        """Weaken the coupling for a moment, in what is read from now on. Any thread may call it."""
        times_s = np.array([time_s])
        (theta_rad,) = self._theta_rad(times_s, self._drifts(times_s)[0])
        self._responses.append(_Response(time_s, _UNCOUPLING_AT_TROUGH * (1 - np.cos(theta_rad)) / 2))

    def _read(self, start: int, stop: int) -> Samples:
        first = start // RATE_HZ
        seconds = [self._second(index) for index in range(first, (stop - 1) // RATE_HZ + 1)]
        rows = slice(start - first * RATE_HZ, stop - first * RATE_HZ)
        samples = np.concatenate([second.samples for second in seconds])[rows]
        if self._responses:
            modulation = np.concatenate([second.modulation for second in seconds])[rows]
            samples[:, : len(_SITES)] -= self._uncoupling(start, stop)[:, None] * modulation
        return samples

    def _uncoupling(self, start: int, stop: int) -> Samples:
        starts_s, sizes = np.array(self._responses.copy()).T
        since_s = np.arange(start, stop)[:, None] / RATE_HZ - starts_s
        uncoupling: Samples = np.where((since_s >= 0) & (since_s < _RESPONSE_S), sizes, 0).max(axis=1)
        return uncoupling

    def _second(self, index: int) -> _Second:
        newest = self._newest
        if newest is None or newest.number != index:
            newest = self._newest = self._synthesise(index)
        return newest

    def _noise(self, index: int) -> Samples:
        """Two seconds of each noise, tapered so that overlapping pieces add up to a steady power."""
        random = np.random.default_rng([self._seed, index])
        spectra = np.zeros(self._spectra.shape, complex)
        used = self._spectra > 0
        spectra[used] = self._spectra[used] * random.standard_normal(2 * used.sum()).view(complex)
        return np.fft.irfft(spectra) * np.sin(np.pi * (np.arange(2 * RATE_HZ) + 0.5) / (2 * RATE_HZ))

    def _synthesise(self, index: int) -> _Second:
        times_s = index + np.arange(RATE_HZ) / RATE_HZ
        now = _Physiology(*(np.interp(times_s, self._knots_s, row) for row in self._knot_values))  # type: ignore[arg-type]
        site = _Site(*np.array(list(_SITES.values())).T[:, :, None])
        noise = self._noise(index)[:, RATE_HZ:] + self._noise(index + 1)[:, :RATE_HZ]
        background, delta, spindle, gamma, hfo = noise[:-1].reshape(-1, len(_SITES), RATE_HZ)
        wander, theta_swell, spindle_swell, movement = self._drifts(times_s)

        theta_rad = self._theta_rad(times_s, wander) - site.theta_lag_rad
        gamma, hfo = site.gamma * now.gamma * gamma, site.hfo * now.hfo * hfo
        modulation = -now.gamma_depth * np.cos(theta_rad) * gamma
        modulation -= now.hfo_depth * np.cos(theta_rad - 0.35) * hfo
        muscle = now.emg * np.exp(now.restlessness * movement) * noise[-1]
        lfp = (
            _BACKGROUND_UV * background
            + site.delta * now.delta * (0.8 * delta + 0.6 * np.roll(delta, 1, axis=0))
            + site.delta * now.spindle * np.exp(0.4 * spindle_swell - 0.16) * spindle
            + site.theta * now.theta * (1 + 0.15 * theta_swell) * np.sqrt(2) * np.cos(theta_rad)
            + gamma
            + hfo
            + modulation
            + _MUSCLE_LEAK * muscle
        )
        return _Second(index, np.vstack([lfp, muscle]).T.astype(np.float32), modulation.T)

    def _drifts(self, times_s: Samples) -> Samples:
        """Four slow random curves, shaped (4, times)."""
        drifts: Samples = np.sin(2 * np.pi * self._drift_hz * times_s + self._drift_rad).sum(axis=1) / 2
        return drifts

    def _theta_rad(self, times_s: Samples, wander: Samples) -> Samples:
        """The phase at the first site, where 0 is the peak."""
        cycles: Samples = np.interp(times_s, self._edges_s, self._theta_cycles) + 0.25 * wander
        return 2 * np.pi * cycles


def simulate_animal(seed: int = 0, schedule: Schedule | None = None) -> SimulatedAnimal:
    """A simulated recording. By default it lasts a day, and shows every state in its first four minutes."""
    return SimulatedAnimal(seed, _day(seed) if schedule is None else schedule)


def _day(seed: int) -> Schedule:
    random = np.random.default_rng(seed)
    bouts = list(_OPENING)

    def add(state: str, shortest_s: int, longest_s: int) -> None:
        bouts.append((state, int(random.integers(shortest_s, longest_s))))

    while sum(length_s for _, length_s in bouts) < _DAY_S:
        add("active_wake", 50, 200)
        add("quiet_wake", 20, 60)
        for _ in range(random.integers(1, 4)):
            add("nrem", 90, 260)
            if random.random() < 0.7:
                add("rem", 40, 130)
            if random.random() < 0.3:
                add("active_wake", 20, 50)
            add("quiet_wake", 8, 25)
    return bouts


def _noise_spectra() -> Samples:
    """Amplitude spectra for unit variance: each site's 1/f background and bands, then the muscle."""
    hz = np.fft.rfftfreq(2 * RATE_HZ, 1 / RATE_HZ)
    background = (hz > 0) / (2 + hz) ** 0.85
    *bands, muscle = [
        (hz >= low) & (hz <= high) for low, high in [*_NOISE_BANDS_HZ.values(), _MUSCLE_BAND_HZ]
    ]
    spectra: Samples = np.vstack([np.repeat([background, *bands], len(_SITES), axis=0), muscle])
    spectra *= RATE_HZ / np.linalg.norm(spectra, axis=1, keepdims=True)
    return spectra
