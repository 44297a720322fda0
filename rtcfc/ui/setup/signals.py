"""What can be set up: a stream, a rig, a file, or a simulated animal."""

from dataclasses import dataclass
from pathlib import Path

from rtcfc.config import Config
from rtcfc_streams import open_recording
from rtcfc_streams.finding import INTAN_HERE, open_stream
from rtcfc_streams.pacing import PacedRecording
from rtcfc_streams.simulator import simulate_animal
from rtcfc_streams.source import Source

_PREVIEW_CHUNK_S = 0.1


@dataclass(frozen=True)
class SignalChoice:
    """With neither a stream nor a file, it is the simulated animal."""

    label: str
    stream: str | None = None
    """Beside a file, which of its streams."""
    file: Path | None = None
    rate_hz: float | None = None

    @property
    def live_stream(self) -> str | None:
        return None if self.file else self.stream

    def open(self) -> Source:
        if self.live_stream:
            return open_stream(self.stream, marker_streams=[])
        recording = open_recording(self.file, self.rate_hz, self.stream) if self.file else simulate_animal()
        return PacedRecording(recording, loop=True, chunk_s=_PREVIEW_CHUNK_S)


SIMULATED = SignalChoice("A simulated mouse, for practice")
INTAN = SignalChoice("Intan RHX on this computer", INTAN_HERE)


def monitor_arguments(signal: SignalChoice, config_path: Path, config: Config, *, record: bool) -> list[str]:
    """The command that monitors this signal, without the leading `rtcfc`."""
    arguments = ["demo" if signal == SIMULATED else "monitor", f"--config={config_path}"]
    if record:
        arguments.append("--record")
    if signal == SIMULATED:
        rules = [rule for each in config.by_animal().values() for rule in each.rules]
        if any(
            rule.sham_per == "block" and "active_wake" in (rule.state or ["active_wake"]) for rule in rules
        ):
            arguments.append("--closed-loop")  # The usual mouse falls asleep before an effect can be found.
        elif any(rule.needs_every_sample or rule.sham_per == "block" for rule in rules):
            arguments.append("--speed=1")  # A sped-up trough is over before a trigger can leave.
    elif signal.file:
        arguments.append(f"--file={signal.file.absolute()}")
        if signal.stream:
            arguments.append(f"--stream={signal.stream}")
        if signal.rate_hz:
            arguments.append(f"--rate={signal.rate_hz!r}")
    return arguments
