"""Options that several commands share. Nothing heavy is imported here, so that `--help` is instant."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import asdict, dataclass, is_dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

if TYPE_CHECKING:
    from rtcfc.config import Config


class View(StrEnum):
    WINDOW = "window"
    TERMINAL = "terminal"
    NONE = "none"


RecordingFile = Annotated[Path, Argument(metavar="FILE", help="A recording: its main file or its folder.")]
RunFolder = Annotated[Path, Argument(metavar="RUN", help="A run folder.")]
RunOrRuns = Annotated[Path, Argument(metavar="RUN", help="A run folder, or a folder of runs.")]
ConfigFile = Annotated[
    Path | None, Option("--config", metavar="FILE", help="A TOML configuration; options override it.")
]
Rate = Annotated[
    float | None, Option("--rate", metavar="HZ", help="Sampling rate, for files that store none.")
]
Stream = Annotated[
    str | None,
    Option("--stream", metavar="NAME", help="A stream, or open-ephys://HOST, intan://HOST, spikeglx://HOST."),
]
Channels = Annotated[str | None, Option("--channels", metavar="A,B", help="Names, or indices from 0.")]
Emg = Annotated[str | None, Option("--emg", metavar="CHANNEL", help="The EMG channel, or 'none'.")]
EmgStream = Annotated[
    str | None, Option("--emg-stream", metavar="NAME", help="A second LSL stream that carries the EMG.")
]
Rig = Annotated[str | None, Option("--rig", metavar="NAME", help="Names this rig on the broker.")]
Animal = Annotated[
    str | None,
    Option("--animal", metavar="NAME", help="Names the animal. A live run starts from its last model."),
]
Model = Annotated[
    Path | None, Option("--model", metavar="FILE|RUN", help="A run's state model, or one from `calibrate`.")
]
Window = Annotated[float | None, Option("--window", metavar="SECONDS", help="MI window.  [default: 10]")]
Out = Annotated[
    Path | None, Option("--out", metavar="RUN", help="A new run folder.  [default: runs/RIG-TIME]")
]
Mqtt = Annotated[
    str | None, Option("--mqtt", metavar="URL", help="mqtt://host:1883, mqtts://host:8883 or embedded.")
]
ViewChoice = Annotated[View | None, Option("--view", help="[default: window; terminal with no display]")]
Duration = Annotated[
    float | None, Option("--duration", metavar="SECONDS", min=0, help="Stop after this much wall-clock time.")
]
Speed = Annotated[float, Option("--speed", metavar="X", help="Play this many times faster than real time.")]
Arm = Annotated[bool, Option("--arm", help="Let triggers leave. Without it they are logged as dry_run.")]
Record = Annotated[bool, Option("--record", help="Save the conditioned signal in the run folder.")]
Local = Annotated[bool, Option("--local", help="Keep Lab Streaming Layer on this computer.")]
Json = Annotated[bool, Option("--json", help="Print JSON.")]


@dataclass(frozen=True)
class Keys:
    """Options that override the configuration. Each field is named after its key."""

    config_file: ConfigFile = None
    channels: Channels = None

    def config(self) -> "Config":
        """The file's configuration, or the defaults, with the options that were given on top."""
        from rtcfc.config import Config
        from rtcfc.config.file import load_config, override

        keys = asdict(self)
        path, model = keys.pop("config_file"), keys.pop("model", None)
        keys["states.model"], keys["mqtt.url"] = model and model.absolute(), keys.pop("mqtt", None)
        if self.channels is not None:
            keys["channels"] = [name.strip() for name in self.channels.split(",") if name.strip()]
        return override(load_config(path) if path else Config(), keys)


@dataclass(frozen=True)
class SourceKeys(Keys):
    stream: Stream = None
    rate_hz: Rate = None


@dataclass(frozen=True)
class AnimalKeys(Keys):
    emg: Emg = None


@dataclass(frozen=True)
class EngineKeys(AnimalKeys):
    model: Model = None
    window_s: Window = None
    animal: Animal = None


@dataclass(frozen=True)
class LiveKeys(EngineKeys):
    mqtt: Mqtt = None
    rig: Rig = None


@dataclass(frozen=True)
class LiveRun:
    out: Out = None
    view: ViewChoice = None
    duration_s: Duration = None
    arm: Arm = False
    record: Record = False


def spread(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a group of options as one dataclass. Typer sees each field as an option."""
    parameters: list[inspect.Parameter] = []
    groups: dict[str, Any] = {}
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation):
            groups[name] = parameter.annotation
            parameters += inspect.signature(groups[name]).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def gathered(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{key: given.pop(key) for key in inspect.signature(group).parameters})
        command(**given)

    signature = inspect.Signature([each.replace(kind=each.KEYWORD_ONLY) for each in parameters])
    gathered.__signature__ = signature  # type: ignore[attr-defined]
    gathered.__annotations__ = {each.name: each.annotation for each in parameters}
    return gathered
