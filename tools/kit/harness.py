"""Runs the engine over arrays."""

import numpy as np

from rtcfc import Config, Engine
from rtcfc.events import Alert, Coupling, Notice, Remainder, Signal
from rtcfc_streams import ArrayRecording, StreamInfo


def run_engine(samples, rate_hz=1000.0, chunk_samples=None, names=None, gaps=(), **settings):
    samples = np.asarray(samples).reshape(len(samples), -1)
    info = StreamInfo("test", rate_hz, names) if names else StreamInfo.unnamed(rate_hz, samples.shape[1])
    engine = Engine(info, Config(**settings))
    chunks = ArrayRecording(samples, info, gaps=gaps).chunks(chunk_samples)
    return [event for chunk in chunks for event in engine.process(chunk)] + engine.finish()


def logged(events, pair):
    return [
        event for event in events if isinstance(event, Coupling) and event.is_logged and event.pair == pair
    ]


def pooled(events, pair):
    first, *rest = (event.second for event in logged(events, pair))
    rest += [event.histogram for event in events if isinstance(event, Remainder) and event.pair == pair]
    return sum(rest, first)


def faults_of(events):
    """Shaped (tenths of a second, channels)."""
    return np.array([event.faults for event in events if isinstance(event, Signal)])


def alerts(events, kind):
    return [event for event in events if isinstance(event, Alert) and event.kind == kind]


def notices(events, type):
    return [event for event in events if isinstance(event, Notice) and event.type == type]


def coupled(seconds, rate_hz=1000.0, fast_hz=80.0, depth=0.8, phase_deg=180.0, slow_hz=8.0, seed=0):
    """A wandering slow wave, a fast one that is largest at `phase_deg` of it, and noise; in µV."""
    rng = np.random.default_rng(seed)
    t = np.arange(round(seconds * rate_hz)) / rate_hz
    knots = np.arange(0, seconds + 1, 0.5)
    phase = (
        2 * np.pi * np.cumsum(np.interp(t, knots, rng.normal(slow_hz, slow_hz / 12, len(knots)))) / rate_hz
    )
    carrier = 2 * np.pi * np.cumsum(np.interp(t, knots, rng.normal(fast_hz, 3, len(knots)))) / rate_hz
    envelope = 1 + depth * np.cos(phase - np.deg2rad(phase_deg))
    return 200 * np.cos(phase) + 25 * envelope * np.cos(carrier) + rng.normal(0, 15, len(t))
