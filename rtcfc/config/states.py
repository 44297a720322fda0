"""The `[states]` table of the configuration."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from rtcfc.config.base import Channel, Settings


class StateSettings(Settings):
    channel: Channel | None = None
    """By default the model's channel, or else the one with the clearest theta."""
    model: Path | None = None
    """A run, or a file from `rtcfc calibrate`. Without one, the states are learnt while watching."""
    nrem_before_rem_s: Annotated[float, Field(ge=0, le=600)] = 30.0
    """How much NREM must lead up to REM. 0 lets REM follow waking, as in narcolepsy."""
    emg_from_lfp: bool = False
    """With no EMG wire, take muscle tone from what distant channels share above 300 Hz."""
    accelerometer: Annotated[tuple[Channel, ...], Field(max_length=3)] | None = None
    """With no EMG wire, take movement from these. By default a headstage's three axes; () for none."""
    use_coupling: bool = True
    """If false, the MI has no say in the states, so that comparing it between them is not circular."""
    rem_without_emg: bool = False
    """Let rules fire on REM that no EMG confirms, as after the wire has come off."""
