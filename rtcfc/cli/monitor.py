"""`rtcfc monitor` and `rtcfc demo`."""

import contextlib
import uuid
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, echo

from rtcfc.cli import options

if TYPE_CHECKING:
    from rtcfc.config import Config

File = Annotated[Path | None, Option("--file", metavar="FILE", help="Replay this recording and monitor it.")]
Seed = Annotated[int, Option("--seed", min=0, help="Another seed gives another animal.")]
ClosedLoop = Annotated[
    bool,
    Option(
        "--closed-loop",
        help="A mouse that keeps running, in real time, with stimuli at theta's peak against its trough.",
    ),
]

_RUNNING_ALL_DAY = [("active_wake", 24 * 3600)]


@dataclass(frozen=True)
class MonitorKeys(options.LiveKeys, options.SourceKeys):
    emg_stream: options.EmgStream = None


def monitor(
    keys: MonitorKeys,
    run: options.LiveRun,
    file: File = None,
    speed: options.Speed = 1.0,
    local: options.Local = False,
) -> None:
    """Monitor a rig or an LSL stream live, or a recording as if it were one."""
    from rtcfc.cli import common
    from rtcfc.live.session import Session
    from rtcfc.live.source import open_live
    from rtcfc.run_folder.writer import new_run_path
    from rtcfc_streams import InputError
    from rtcfc_streams.lsl import keep_local
    from rtcfc_streams.pacing import PacedRecording
    from rtcfc_streams.source import Source

    if file is None and (speed != 1 or keys.rate_hz is not None):
        raise InputError("--speed and --rate go with --file. A live stream has its own pace and rate.")
    if file and keys.emg_stream:
        raise InputError("--emg-stream is for live streams. In a file, name the EMG channel with --emg.")
    config = keys.config()
    out = new_run_path(run.out, config.rig)
    if local:
        keep_local()
    with contextlib.ExitStack() as stack:
        config = _with_broker(config, stack)
        source: Source
        if file:
            recording, origin = common.open_file(file, config)
            source = PacedRecording(recording, speed=speed)
        else:
            origin = {"stream": config.stream}
            source = open_live(config)
        stack.callback(source.close)
        view = _chosen(run.view)
        outcomes = Session(config, out, origin, view, run.duration_s, run.arm, run.record).run(source)
    common.print_outcome(outcomes)


def demo(
    keys: options.LiveKeys,
    run: options.LiveRun,
    speed: options.Speed = 15.0,
    seed: Seed = 0,
    closed_loop: ClosedLoop = False,
    local: Annotated[bool, Option("--local", hidden=True)] = True,
) -> None:
    """Watch a simulated animal, through real LSL and a real broker on this computer."""
    from rtcfc.cli import common
    from rtcfc.config.file import override
    from rtcfc.config.outputs import EMBEDDED
    from rtcfc.live.session import Session
    from rtcfc.run_folder.writer import new_run_path
    from rtcfc.ui.setup.recipes import PEAK_AGAINST_TROUGH
    from rtcfc_streams.lsl import LiveStream, Replay, keep_local
    from rtcfc_streams.simulator import simulate_animal

    config = replace(keys, mqtt=keys.mqtt or EMBEDDED, rig=keys.rig or "demo").config()
    if closed_loop:
        speed = 1.0
    if keys.config_file is None:
        config = override(config, {"rules": PEAK_AGAINST_TROUGH.rules if closed_loop else _demo_rules(speed)})
    out = new_run_path(run.out, config.rig)
    animal = simulate_animal(seed, _RUNNING_ALL_DAY if closed_loop else None)
    # A session of its own: no other monitor can mistake the simulation for an animal.
    keep_local(f"rtcfc-demo-{uuid.uuid4().hex}")
    echo(f"This is a SIMULATED animal, played at {speed:g} times real time. Ctrl-C ends the demo.")
    echo("Its response is simulated too: a stimulus weakens its coupling, most at the trough of theta.")
    with contextlib.ExitStack() as stack:
        config = _with_broker(config, stack)
        stack.enter_context(Replay(animal, name="simulated-animal", speed=speed, loop=True))
        source = stack.enter_context(contextlib.closing(LiveStream("simulated-animal")))
        origin = {"stream": "simulated-animal", "simulated": True, "seed": seed}
        view = _chosen(run.view)
        session = Session(
            config,
            out,
            origin,
            view,
            run.duration_s,
            run.arm,
            run.record,
            on_trigger=lambda trigger: animal.stimulate(trigger.time_s % animal.duration_s),
            is_demo=True,
        )
        outcomes = session.run(source)
    common.print_outcome(outcomes)


def _demo_rules(speed: float) -> list[dict[str, object]]:
    troughs: dict[str, object] = {"name": "REM troughs", "state": "rem", "phase_deg": "trough"}
    if speed <= 1:
        return [troughs]
    # A sped-up trough is over before a trigger can leave. So that rule is rehearsed, and another is sent.
    return [troughs | {"outputs": []}, {"name": "REM pulses", "state": "rem", "every_s": 2}]


def _chosen(view: options.View | None) -> options.View:
    from rtcfc.ui import has_display

    return view or (options.View.WINDOW if has_display() else options.View.TERMINAL)


def _with_broker(config: "Config", stack: contextlib.ExitStack) -> "Config":
    """Start the embedded broker, if that is the one asked for."""
    from rtcfc.config.file import override
    from rtcfc.config.outputs import EMBEDDED

    if config.mqtt.url != EMBEDDED:
        return config
    from rtcfc.outputs.mqtt.broker import embedded_broker

    url = stack.enter_context(embedded_broker())
    echo(f"An embedded broker is running. In another terminal, try: rtcfc watch --mqtt {url}")
    return override(config, {"mqtt.url": url})
