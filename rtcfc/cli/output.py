"""`rtcfc test-output`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option, confirm, echo

from rtcfc.cli import options

Pulses = Annotated[
    int | None, Option("--pulses", metavar="N", min=1, max=1000, help="[default: 5; 20 if they are timed]")
]
Input = Annotated[
    str | None, Option("--input", metavar="NAME", help="Time the pulses on this input, such as TTL1 or ADC1.")
]
Yes = Annotated[bool, Option("--yes", "-y", help="Do not ask first.")]
Sketch = Annotated[
    Path | None,
    Option("--save-sketch", metavar="FOLDER", help="Save the Arduino sketch there, and send nothing."),
]


@dataclass(frozen=True)
class OutputKeys(options.Keys):
    stream: options.Stream = None


def send_test_pulses(
    keys: OutputKeys,
    pulses: Pulses = None,
    input_name: Input = None,
    yes: Yes = False,
    save_sketch: Sketch = None,
    local: options.Local = False,
) -> None:
    """Send a few pulses to the stimulator, with no signal and no animal, and measure their delay."""
    if save_sketch:
        return _save_sketch(save_sketch)

    from rtcfc.config.file import override
    from rtcfc.live.output_check import check_output, targets
    from rtcfc_streams import InputError
    from rtcfc_streams.lsl import keep_local
    from rtcfc_streams.text import printable

    def say(message: str) -> None:
        echo("\n".join(map(printable, message.split("\n"))))

    if keys.config_file is None:
        raise InputError("Name the configuration that describes the stimulator, with --config FILE.")
    config = override(keys.config(), {"triggers.loopback_input": input_name})
    if local:
        keep_local()
    for target in targets(config):
        say(f"This will send {target.describe(pulses)}.")
    if not yes:
        confirm("Is the animal disconnected, and any laser safe to fire?", abort=True)
    return check_output(config, say, pulses)


def _save_sketch(folder: Path) -> None:
    from rtcfc.outputs.devices.arduino import SKETCH
    from rtcfc_streams import InputError

    # The Arduino IDE wants a sketch in a folder of its own name.
    path = folder / SKETCH.parent.name / SKETCH.name
    text = SKETCH.read_bytes()
    if path.exists() and path.read_bytes() != text:
        raise InputError(f"{path} already exists, and is left as it is. Give another folder.")
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(text)
    echo(f"Wrote {path}. Open it in the Arduino IDE, and upload it.")
