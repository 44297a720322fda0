"""Signals with known coupling, and the engine's events for them. No Qt."""

import numpy as np

from rtcfc import Config, Engine
from rtcfc_streams import Chunk, StreamInfo

RATE_HZ = 1000


def coupled(seconds, depths=(0.8, 0.1), seed=0):
    """8 Hz theta of 200 µV, with 80 Hz that is strongest in the trough by each channel's depth."""
    time_s = np.arange(round(seconds * RATE_HZ))[:, None] / RATE_HZ
    theta = np.cos(2 * np.pi * 8 * time_s + 0.5 * np.sin(2 * np.pi * 0.37 * time_s))
    # A steady frequency would be taken for a machine's tone.
    carrier = 2 * np.pi * 80.3 * time_s + 20 * np.sin(2 * np.pi * 0.23 * time_s)
    gamma = 30 * (1 - np.array(depths) * theta) * np.cos(carrier)
    return 200 * theta + gamma + np.random.default_rng(seed).normal(0, 10, gamma.shape)


def events_for(samples, config=None, names=("CA1", "DG"), gap_s=None, **info):
    """The engine's events. `gap_s` is a start and stop between which the samples are lost."""
    info = StreamInfo("rat", RATE_HZ, tuple(names), **({"units": ("µV",) * len(names)} | info))
    engine = Engine(info, config or Config())
    lost, back = (round(time_s * RATE_HZ) for time_s in gap_s or (0, 0))
    chunks = [Chunk(samples[:lost], 0), Chunk(samples[back:], back)]
    return [event for chunk in chunks for event in engine.process(chunk)]


def layered_probe(seconds, n_channels=32, gamma_at=22, hfo_at=7):
    """Theta that reverses and grows with depth, with one layer of coupled gamma and one of coupled HFO."""
    random = np.random.default_rng(0)
    time_s, depth = np.arange(seconds * RATE_HZ)[:, None] / RATE_HZ, np.arange(n_channels)
    phase = 2 * np.pi * 8 * time_s + 0.5 * np.sin(2 * np.pi * 0.37 * time_s) - 0.9 * np.pi * depth / depth[-1]
    samples = 100 * (1 + depth / depth[-1]) * np.cos(phase) + random.normal(0, 15, phase.shape)
    for frequency_hz, layer in [(80.3, gamma_at), (141.7, hfo_at)]:
        modulation = 0.8 * np.exp(-0.5 * ((depth - layer) / (n_channels / 12)) ** 2)
        samples += 20 * (1 - modulation * np.cos(phase)) * np.cos(2 * np.pi * frequency_hz * time_s)
    return samples
