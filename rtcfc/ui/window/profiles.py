"""The session's present depth profile: one value per channel along the probe."""

import numpy as np

from rtcfc.arrays import Bools, Floats
from rtcfc.engine.coupling import depth
from rtcfc.events.layout import PairLayout
from rtcfc.ui.window.recent_signal import band_filter
from rtcfc.ui.window.session import Session

THETA_S = 4.0


def mi_profile(session: Session, pair: PairLayout) -> Floats:
    coupling = session.latest.couplings.get(pair.name)
    if coupling is None or not session.latest.has_signal:
        return np.full(len(session.probe), np.nan)
    return depth.in_order(session.probe, pair.channels, coupling.mi)


def hfo_share_profile(session: Session) -> Floats:
    """NaN where both pairs are at chance, because the ratio of two noises can be anything."""
    pairs = depth.gamma_and_hfo(session.layout.pairs)
    if pairs is None:
        return np.full(len(session.probe), np.nan)
    gamma, hfo = pairs
    share = depth.hfo_share(mi_profile(session, gamma), mi_profile(session, hfo))
    return np.where(_is_significant(session, gamma) | _is_significant(session, hfo), share, np.nan)


def _is_significant(session: Session, pair: PairLayout) -> Bools:
    logged = session.latest.logged.get(pair.name)
    if logged is None or logged.chance_mi is None:
        return np.zeros(len(session.probe), bool)
    return mi_profile(session, pair) > depth.in_order(session.probe, pair.channels, logged.chance_mi)


def theta_profile(session: Session) -> tuple[Floats, Floats]:
    """Theta power in dB, and its phase in degrees ahead of the selected channel's. NaN after a fault."""
    signal, neural = session.signal, session.layout.neural
    band_pass = band_filter(signal.rate_hz, depth.THETA_HZ)
    start = signal.stop - round(THETA_S * signal.rate_hz) - 2 * band_pass.half_length
    samples = signal.read(start, signal.stop, slice(len(neural)), masked=True)
    samples[:, ~(np.isfinite(samples).all(axis=0) & session.latest.has_signal)] = 0
    power_db, lead_deg = depth.power_and_lead(band_pass.apply(samples), session.column(session.channel))
    return depth.in_order(session.probe, neural, power_db), depth.in_order(session.probe, neural, lead_deg)
