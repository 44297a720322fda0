"""Real signal that responds to the stimuli of a closed loop, with a planted artefact and a planted effect."""

import numpy as np

from rtcfc import Config
from rtcfc.events import Trigger
from rtcfc.events.effect import StimulusEffect
from rtcfc_streams import StreamInfo
from tools.kit.closed_loop import LEAD_MS, SimulatedLoop
from tools.kit.reference import mi_and_phase, zero_phase_analytic

THETA_HZ = (6, 12)
FAST_HZ = {"theta_gamma": (60, 100), "theta_hfo": (120, 160)}
RAMP_S = 0.05
JITTER_S = 0.001


def _band(x, rate_hz, low_hz, high_hz):
    """With edges so sharp and so far out that a change to it changes all that the published filter passes."""
    hz = np.fft.rfftfreq(len(x), 1 / rate_hz)
    return np.fft.irfft(np.fft.rfft(x) * ((hz >= 0.75 * low_hz) & (hz <= 1.2 * high_hz)), len(x))


def with_depth(x, rate_hz, pair, factor):
    """The signal with the depth of this pair's modulation multiplied by about `factor`."""
    phase = np.angle(zero_phase_analytic(x, rate_hz, THETA_HZ))
    envelope = np.abs(zero_phase_analytic(x, rate_hz, FAST_HZ[pair]))
    waves = np.column_stack([wave(k * phase) for k in (1, 2) for wave in (np.cos, np.sin)])
    swing = waves @ np.linalg.lstsq(waves, envelope / envelope.mean() - 1)[0]
    return x + _band(x, rate_hz, *FAST_HZ[pair]) * ((1 + factor * swing) / (1 + swing) - 1)


def with_gain(x, rate_hz, band_hz, gain):
    return x + (gain - 1) * _band(x, rate_hz, *band_hz)


def true_ratios(x, changed, rate_hz, pair):
    """By the offline method, on the whole of both signals."""
    values = []
    for each in changed, x:
        slow, fast = (zero_phase_analytic(each, rate_hz, band) for band in (THETA_HZ, FAST_HZ[pair]))
        mi, _ = mi_and_phase(np.angle(slow), np.abs(fast))
        values.append(np.array([mi, np.mean(np.abs(slow) ** 2), np.mean(np.abs(fast) ** 2)]))
    measures = [f"{kind}:{pair}" for kind in ("mi", "slow_power", "fast_power")]
    return dict(zip(measures, values[0] / values[1], strict=True))


def block_config(seed=0, blank_ms=0, mask_artefacts=True, **rule):
    rule = {"name": "laser", "phase_deg": "trough", "lead_ms": LEAD_MS, "sham_per": "block"} | rule
    return Config(rules=[rule], triggers={"seed": seed, "blank_ms": blank_ms}, mask_artefacts=mask_artefacts)


def stimulate(x, rate_hz, config, *, changed=None, shape=None, carry_s=0.0, by_block=False, steer=None):
    """Every event of an armed closed loop on one channel.

    `changed` has, by phase, what the signal becomes from a real stimulus until `carry_s` after the next
    trigger of another arm, or with `by_block` for just as long as that arm's real blocks. `shape` is added
    from each real stimulus on. `steer` gets the loop at each chunk.
    """
    random = np.random.default_rng(config.triggers.seed)
    played = np.array(x, float)[:, None]
    changed = changed or {}
    weights = dict.fromkeys(changed, 0.0)
    until_s = dict.fromkeys(changed, -np.inf)

    def on_pulse(trigger, time_s):
        until_s[trigger.target_phase_deg] = np.inf
        if shape is not None:
            first = int(np.ceil((time_s + JITTER_S * random.random()) * rate_hz - 1e-6))
            spoilt = played[max(first, loop.side.next_sample) :][: len(shape), 0]
            spoilt += shape[: len(spoilt)]

    loop = SimulatedLoop(StreamInfo.unnamed(rate_hz, 1), config, on_pulse)
    n_chunk = round(LEAD_MS / 1000 * rate_hz - 0.4)
    for start in range(0, len(x) - n_chunk, n_chunk):
        rows = slice(start, start + n_chunk)
        for phase_deg, other in changed.items():
            if by_block:
                permit = loop.side.dispatcher.rules[0].permission.permit
                is_real = permit.search and permit.search.phase_deg == phase_deg and not permit.sham_chance
                until_s[phase_deg] = np.inf if is_real else -np.inf
            step = (1 if start / rate_hz < until_s[phase_deg] else -1) / (RAMP_S * rate_hz)
            ramp = np.clip(weights[phase_deg] + step * np.arange(1, n_chunk + 1), 0, 1)
            played[rows, 0] += ramp * (other[rows] - x[rows])
            weights[phase_deg] = ramp[-1]
        if steer:
            steer(loop)
        n_events = len(loop.events)
        loop.play(played[: rows.stop], n_chunk)
        for trigger in (event for event in loop.events[n_events:] if isinstance(event, Trigger)):
            for phase_deg in changed:
                if trigger.is_sham or trigger.target_phase_deg != phase_deg:
                    until_s[phase_deg] = min(until_s[phase_deg], trigger.time_s + carry_s)
    return loop.finish()


def history(events, measure, arm="trough"):
    """The times and the values of one measure's estimates."""
    effects = (event for event in events if isinstance(event, StimulusEffect) and event.arm == arm)
    return [(effect.time_s, each) for effect in effects for each in effect.ratios if each.measure == measure]


def found_at_s(estimates):
    """When an interval first excluded 1."""
    return next((time_s for time_s, each in estimates if each.finding != "not known yet"), np.inf)
