"""`rtcfc list` and `rtcfc replay`."""

import contextlib
import json
import math
import textwrap
import threading
import time
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from rtcfc.cli import options

if TYPE_CHECKING:
    from rtcfc_streams.finding import FoundSource
    from rtcfc_streams.lsl import Replay

_POLL_S = 0.1
_MAX_NAMES = 80
_LINE_WIDTH = 110

Name = Annotated[
    str | None,
    Option("--name", metavar="NAME", help="The stream's name.", show_default="the file's name"),
]
Loop = Annotated[bool, Option("--loop", help="Start again at the end.")]
Wait = Annotated[
    float, Option("--wait", metavar="SECONDS", min=0, help="How long to wait for the first listener.")
]


def list_streams(as_json: options.Json = False, local: options.Local = False) -> None:
    """List the LSL streams in reach and the rigs on this computer, with their channels."""
    from rtcfc_streams.finding import INTAN_HERE, find_sources
    from rtcfc_streams.lsl import keep_local

    if local:
        keep_local()
    sources = find_sources()
    if as_json:
        echo(json.dumps([_as_row(source) for source in sources], indent=2))
        return
    if not sources:
        echo(
            "No LSL stream is in reach, and no rig answers. Check that the rig is streaming, that both "
            "computers are on one network, and that the firewall lets LSL through. Open Ephys needs its ZMQ "
            "Interface, and SpikeGLX its command server. `rtcfc replay FILE` makes a stream to try."
        )
    for source in sources:
        echo(_as_text(source))
    echo(f"Intan RHX is not looked for, since that would use up its port. Give --stream {INTAN_HERE}")


def _as_text(source: "FoundSource") -> str:
    from rtcfc_streams.lsl import FoundStream
    from rtcfc_streams.text import printable

    found, names = source.origin, source.channel_names
    is_lsl = isinstance(found, FoundStream)
    lines = [source.label]
    if isinstance(found, FoundStream):
        lines[0] += f", type {found.type!r}, {found.format}"
    if len(names) > _MAX_NAMES:
        names = (*names[: _MAX_NAMES // 2], "...", *names[-_MAX_NAMES // 2 :])
    if names:
        channels = printable(f"    channels: {', '.join(names)}")
        lines.append(textwrap.fill(channels, _LINE_WIDTH, subsequent_indent=" " * 8))
    if source.problem:
        lines.append(printable(f"    {'not a signal' if is_lsl else 'not ready'}: {source.problem}"))
    if not (is_lsl and source.problem):
        lines.append(f'    signal: rtcfc monitor --stream "{source.selector}"')
    return "\n".join(lines)


def _as_row(source: "FoundSource") -> dict[str, object]:
    from rtcfc_streams.lsl import FoundStream

    found = source.origin
    if isinstance(found, FoundStream):
        name, type_, format_ = found.name, found.type, found.format
        n_channels, source_id = found.n_channels, found.source_id
    else:
        name, type_, format_ = found.program, "rig", found.scheme
        n_channels = len(source.channel_names)
        source_id = source.selector
    return {
        "name": name,
        "type": type_,
        "rate_hz": source.rate_hz if math.isfinite(source.rate_hz) else None,
        "n_channels": n_channels,
        "format": format_,
        "source_id": source_id,
        "host": found.host,
        "selector": source.selector,
        "usable": not source.problem,
        "reason": source.problem,
        "channels": source.channel_names,
        "units": source.units,
    }


def replay(
    file: options.RecordingFile,
    keys: options.SourceKeys,
    name: Name = None,
    speed: options.Speed = 1.0,
    loop: Loop = False,
    wait_s: Wait = 30.0,
    duration_s: options.Duration = None,
    local: options.Local = False,
) -> None:
    """Publish a recording as an LSL stream."""
    with contextlib.suppress(KeyboardInterrupt):
        from rtcfc_streams import open_recording
        from rtcfc_streams.bridging import bridged
        from rtcfc_streams.lsl import Replay, keep_local
        from rtcfc_streams.selection import SelectedChannels
        from rtcfc_streams.text import counted, printable

        if local:
            keep_local()
        config = keys.config()
        # Not through `common`, whose imports take seconds and are of no use here.
        recording = bridged(open_recording(file, config.rate_hz, config.stream))
        for note in recording.notes:
            echo(printable(f"Note: {note}"), err=True)
        # Only from the option: a monitor that shares the configuration picks its channels for itself.
        if keys.channels and config.channels:
            recording = SelectedChannels(recording, config.channels)
        name = file.resolve().stem if name is None else name
        with Replay(recording, name=name, speed=speed, loop=loop, wait_s=wait_s) as playing:
            info = recording.info
            echo(
                f"Publishing '{name}': {counted(info.n_channels, 'channel')} at "
                f"{info.rate_hz:g} Hz, {recording.duration_s:.1f} s, speed {speed:g}. Ctrl-C stops it."
            )
            if wait_s:
                echo(f'Waiting up to {wait_s:g} s for a listener, such as: rtcfc monitor --stream "{name}"')
            _follow(playing, math.inf if duration_s is None else duration_s)


def _follow(playing: "Replay", duration_s: float) -> None:
    from rtcfc.live.signals import stop_on_signals

    deadline = time.monotonic() + duration_s
    stop = threading.Event()
    announced = False
    with stop_on_signals(stop.set):
        while not stop.is_set() and time.monotonic() < deadline and not playing.wait(_POLL_S):
            if playing.started.is_set() and not announced:
                echo("Playing.")
                announced = True
    echo(f"Sent {playing.played_s:.1f} s of signal.")
