"""Opens the recording that a run is to be made from."""

from pathlib import Path
from typing import Any

from rtcfc.config import Config
from rtcfc_streams import Recording, open_recording
from rtcfc_streams.bridging import bridged


def open_source_file(path: Path, config: Config) -> tuple[Recording, dict[str, Any]]:
    """The recording, and its description for run.json."""
    stored = open_recording(path, config.rate_hz, config.stream)
    recording = bridged(stored)
    origin = {"file": str(path.absolute()), "format": recording.format_name, "n_samples": stored.n_samples}
    if recording.began_at:
        origin["began_at"] = recording.began_at.isoformat()
    return recording, origin | {"duration_s": recording.duration_s, "notes": recording.notes}
