"""Finds the rate and the gaps in a time vector, whose times may be rounded or may jitter."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import Gap
from rtcfc_streams.readers.gaps import ReadTimes, gap_at
from rtcfc_streams.readers.request import Request

_BLOCK = 32_768
_JITTER_SAMPLES = 2048
"""A stamp that is late by mere jitter is followed, within this many samples, by one that is on time."""


@dataclass(frozen=True)
class Stamps:
    """What a time vector says of its samples."""

    measured_hz: float
    rate_hz: float
    """The rate with the fewest digits that the stamps cannot tell from the measured one."""
    firsts: list[int]
    """Where each stretch without a gap begins."""
    starts_s: list[float]
    pauses_s: list[float]
    read: ReadTimes

    def gaps(self, rate_hz: float, request: Request) -> list[Gap]:
        pauses = zip(self.firsts[1:], self.pauses_s, strict=True)
        return [gap_at(index, pause_s * rate_hz, request) for index, pause_s in pauses]


def analyze_stamps(read_stored: ReadTimes, n_samples: int, request: Request) -> Stamps:
    """Go through the times a block at a time: first for the pauses, and then for the rate."""

    def read(start: int, stop: int) -> NDArray[np.float64]:
        times = np.asarray(read_stored(start, min(stop, n_samples)), float).ravel()
        if not (known := np.abs(times) < 1e30).all():
            raise InputError(
                f"Sample {start + known.argmin() + 1} of {request.path} has no time. "
                "Fill it in, or remove the times and give --rate."
            )
        return times

    step_s = _usual_step_s(read(0, _BLOCK)) if n_samples > 1 else 0.0
    if step_s <= 0:
        raise InputError(
            f"The times in {request.path} do not increase from sample to sample. "
            "Save them in order and with more digits, or remove them and give --rate."
        )
    firsts, pauses_s, roughness_s = _find_pauses(read, n_samples, step_s)
    step_s, starts_s = _fit_lines(read, n_samples, firsts, step_s)
    if not step_s > 0:
        raise InputError(f"The times in {request.path} are too irregular. Remove them and give --rate.")
    if roughness_s > 3 * step_s:
        request.note(
            f"The time stamps are uneven, by up to {roughness_s / step_s:.0f} samples. "
            "Between gaps, the samples were taken to be evenly spaced."
        )
    rate_hz = _roundest(1 / step_s, len(firsts) * roughness_s / (n_samples * step_s))
    return Stamps(1 / step_s, rate_hz, firsts, starts_s, pauses_s, read)


def _find_pauses(read: ReadTimes, n_samples: int, step_s: float) -> tuple[list[int], list[float], float]:
    """Where stretches begin, the pauses between them, and the most by which any other step is off."""
    firsts, pauses_s, roughness_s = [0], [], 0.0
    for start in range(0, n_samples - 1, _BLOCK):
        times = read(start, start + _BLOCK + 1)
        excess_s = np.diff(times) - step_s
        # A short last block cannot show how much the stamps jitter.
        jitter_s = _jitter_s(read(max(0, min(start, n_samples - _BLOCK)), start + _BLOCK + 1), step_s)
        tolerance_s = max(step_s / 2, 1.5 * jitter_s)
        for at in np.flatnonzero(np.abs(excess_s) > tolerance_s):
            index = start + int(at) + 1
            pause_s = float(excess_s[at])
            if jitter_s:
                pause_s = _lasting_delay_s(read, firsts[-1], index, step_s)
            if abs(pause_s) > tolerance_s and pause_s * excess_s[at] > 0:
                excess_s[at] = 0
                firsts.append(index)
                pauses_s.append(pause_s)
        roughness_s = max(roughness_s, float(np.abs(excess_s).max()))
    return firsts, pauses_s, roughness_s


def _fit_lines(
    read: ReadTimes, n_samples: int, firsts: list[int], step_s: float
) -> tuple[float, list[float]]:
    """By least squares, one step for all stretches and a start for each."""
    edges = np.array(firsts)
    origin_s = read(0, 1)[0]
    lengths = np.diff(edges, append=n_samples).astype(float)
    sums = np.zeros(len(firsts))
    covariance = 0.0
    anchors_s = np.zeros(len(firsts))
    for start in range(0, n_samples, _BLOCK):
        times = read(start, start + _BLOCK) - origin_s
        indices = np.arange(start, start + len(times))
        runs = edges.searchsorted(indices, "right") - 1
        within = indices - edges[runs]
        anchors_s[runs[within == 0]] = times[within == 0]
        delays_s = times - anchors_s[runs] - within * step_s
        sums += np.bincount(runs, delays_s, len(firsts))
        covariance += float(delays_s @ (within - (lengths[runs] - 1) / 2))
    variance = float((lengths * (lengths**2 - 1)).sum()) / 12
    slope_s = covariance / variance if variance else -step_s
    return step_s + slope_s, (origin_s + anchors_s + sums / lengths - slope_s * (lengths - 1) / 2).tolist()


def _is_exact(steps_s: NDArray[np.float64]) -> bool:
    """Whether every step is the usual one or a gap, so that none is the work of jitter or rounding."""
    usual_s = float(np.quantile(steps_s, 0.5, method="lower"))
    if usual_s <= 0:
        return False
    ratios = steps_s / usual_s
    if ((ratios > -1000) & (ratios < 1.5) & (np.abs(ratios - 1) > 0.02)).any():
        return False
    # 800 Hz in whole milliseconds makes double steps too. They come regularly; lost samples do not.
    small = ratios[(ratios > 0.5) & (ratios < 2.5)]
    if np.count_nonzero(small > 1.5) <= max(3, len(small) / 100):
        return True
    return bool(np.ptp(np.cumsum(small - small.mean())) > 2.5 + (len(ratios) - len(small)) ** 0.5)


def _usual_step_s(times: NDArray[np.float64]) -> float:
    steps_s = np.diff(times)
    if _is_exact(steps_s):
        return float(np.quantile(steps_s, 0.5, method="lower"))
    lag = int(np.clip(len(times) // 8, 1, _JITTER_SAMPLES))
    return float(np.median(times[lag:] - times[:-lag])) / lag


def _jitter_s(times: NDArray[np.float64], step_s: float) -> float:
    """How far the stamps stray from an even pace in a typical stretch."""
    if _is_exact(np.diff(times)):
        return 0.0
    width = int(np.clip(len(times) // 8, 2, _JITTER_SAMPLES))
    delays_s = times - np.arange(len(times)) * step_s
    spreads_s = np.ptp(delays_s[: len(times) // width * width].reshape(-1, width), axis=1)
    return max(float(np.median(spreads_s)), step_s / 1000)


def _lasting_delay_s(read: ReadTimes, run_first: int, index: int, step_s: float) -> float:
    """How much later the earliest stamps come after `index` than before it."""
    first = max(run_first, index - _JITTER_SAMPLES)
    times = read(first, index + _JITTER_SAMPLES)
    delays_s = times - np.arange(len(times)) * step_s
    return float(delays_s[index - first :].min() - delays_s[: index - first].min())


def _roundest(rate_hz: float, relative_error: float) -> float:
    margin_hz = rate_hz * float(np.clip(relative_error, 1e-9, 0.002))
    roundings = (float(f"{rate_hz:.{digits}g}") for digits in range(1, 12))
    return next((rounded for rounded in roundings if abs(rounded - rate_hz) <= margin_hz), rate_hz)
