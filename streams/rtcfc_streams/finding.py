"""Finds and opens live signals, whether they come over LSL or straight from a rig."""

import contextlib
import os
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from rtcfc_streams.lsl import FoundStream, LiveStream, find_streams
from rtcfc_streams.lsl.discovery import selector
from rtcfc_streams.lsl.inlet import Inlet
from rtcfc_streams.model import StreamInfo
from rtcfc_streams.rigs.address import Address, is_address
from rtcfc_streams.rigs.client import NoAnswer, NotReady
from rtcfc_streams.rigs.live import RigStream, make_client
from rtcfc_streams.rigs.receiver import Needs
from rtcfc_streams.text import counted

INTAN_HERE = "intan://localhost"
"""Never looked for, since a test connection uses up RHX's port."""
_USUAL_RIGS = "open-ephys://localhost spikeglx://localhost"


@dataclass(frozen=True)
class FoundSource:
    """An LSL stream or a rig, as `rtcfc list` shows it."""

    selector: str
    """What `--stream` takes."""
    label: str
    origin: FoundStream | Address
    problem: str | None = None
    """Why it is no signal, or what to do before it sends one."""
    channel_names: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    rate_hz: float = 0.0


def open_stream(
    name: str | None,
    needs: Needs | None = None,
    *,
    emg_stream: str | None = None,
    marker_streams: Sequence[str] | None = None,
) -> LiveStream:
    """Start to receive the rig or the LSL stream that `name` stands for."""
    if name and is_address(name):
        return RigStream(name, needs, emg_stream=emg_stream, marker_streams=marker_streams)
    return LiveStream(name, emg_stream=emg_stream, marker_streams=marker_streams)


def find_sources() -> list[FoundSource]:
    """The LSL streams in reach, then the rigs that answer. It takes about a second.

    Rigs are looked for at their usual ports on this computer, or else at the addresses in RTCFC_RIGS.
    """
    addresses = [Address.parse(text) for text in os.environ.get("RTCFC_RIGS", _USUAL_RIGS).split()]
    with ThreadPoolExecutor(16) as pool:
        rigs = pool.map(_describe_rig, addresses)
        streams = find_streams()
        return [*pool.map(lambda found: _describe_stream(found, streams), streams), *filter(None, rigs)]


def _describe_stream(found: FoundStream, among: Sequence[FoundStream]) -> FoundSource:
    info = StreamInfo(found.name, found.rate_hz, ())
    if not found.why_not_signal:
        # This asks for the description and no samples, so a replay goes on waiting for its listener.
        with contextlib.suppress(ConnectionError):
            info = Inlet(found, 1).description.info
    text = selector(found, among)
    problem = found.why_not_signal
    return FoundSource(text, str(found), found, problem, info.channel_names, info.units, found.rate_hz)


def _describe_rig(address: Address) -> FoundSource | None:
    label = f"{address.program} on {address.host!r}"
    if address.scheme == "intan":
        return FoundSource(str(address), f"{label} (not looked at)", address)
    try:
        with contextlib.closing(make_client(address)) as client:
            info = client.describe().stream_info(address)
    except NoAnswer:
        return None
    except NotReady as reason:
        return FoundSource(str(address), label, address, str(reason))
    label += f" ({counted(info.n_channels, 'channel')} at {info.rate_hz:g} Hz)"
    return FoundSource(str(address), label, address, None, info.channel_names, info.units, info.rate_hz)
