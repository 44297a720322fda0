"""Real recordings of seven sites, a simulated one, and ways to plant a known effect in them."""

import numpy as np
from scipy import signal

from tools.kit.phase_scoring import RECORDINGS, real_lfp
from tools.kit.support import data_path

ANIMALS = (*RECORDINGS, "rat5", "ca1")
_SPLIT_HZ = 35
_ELSEWHERE_S = 7.3


def hippocampus(name):
    """One to five minutes with theta, and the rate."""
    if name == "rat5":
        return signal.decimate(np.load(data_path("genzel/rat5.npy")).ravel().astype(float), 2), 1250
    return (np.load(data_path("bycycle/ca1.npy")).astype(float), 1250) if name == "ca1" else real_lfp(name)


def simulated_lfp(seconds, seed, depth=0.9, phase_deg=180, slow_hz=8, fast_hz=76):
    """Theta that modulates a band of noise, as broad as real gamma, at 1 kHz."""
    rng = np.random.default_rng(seed)
    frequency_hz = rng.normal(slow_hz, 0.6, 2 * seconds).repeat(500)
    phase = 2 * np.pi * frequency_hz.cumsum() / 1000
    band = signal.butter(2, (fast_hz - 10, fast_hz + 10), "bandpass", fs=1000, output="sos")
    fast = signal.sosfilt(band, rng.normal(0, 100, len(phase)))
    envelope = 1 + depth * np.cos(phase - np.deg2rad(phase_deg))
    return 200 * np.cos(phase) + envelope * fast + rng.normal(0, 50, len(phase))


def above(x, rate_hz, low_hz=_SPLIT_HZ):
    return signal.sosfiltfilt(signal.butter(6, low_hz, "highpass", fs=rate_hz, output="sos"), x)


def weakened(x, rate_hz, factor, low_hz=_SPLIT_HZ):
    """About `factor` times the MI, with the same spectrum: part of the fast power comes from another time.

    The MI goes with the square of the depth of modulation, and that with the share of power that is coupled.
    """
    fast, share = above(x, rate_hz, low_hz), np.sqrt(factor)
    return (
        x - fast + np.sqrt(share) * fast + np.sqrt(1 - share) * np.roll(fast, round(_ELSEWHERE_S * rate_hz))
    )


def with_background(x, rate_hz, added_share):
    """With that much more fast power, from another time. The locked power stays as it was."""
    return x + np.sqrt(added_share) * np.roll(above(x, rate_hz), round(_ELSEWHERE_S * rate_hz))


def phase_shifted(x, rate_hz, shift_deg):
    """The slow wave is turned, so that every preferred phase is `shift_deg` later."""
    fast = above(x, rate_hz)
    return fast + (signal.hilbert(x - x.mean() - fast) * np.exp(1j * np.deg2rad(shift_deg))).real


def write_study(folder, rows, header="path,animal,condition,rate_hz"):
    """Each row is a signal and then its other cells. Rows that hold the same array share its file."""
    lines, files = [header], {}
    for number, (x, *cells) in enumerate(rows):
        if files.setdefault(id(x), number) == number:
            np.save(folder / f"{number}.npy", np.asarray(x, np.float32))
        lines.append(",".join(map(str, [f"{files[id(x)]}.npy", *cells])))
    (folder / "study.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    return folder / "study.csv"
