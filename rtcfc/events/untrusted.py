"""Follows the alerts, to know which channels the user has been told not to trust."""

from rtcfc.events.base import Alert, Event
from rtcfc.events.signal import Fault, Started

WARNING_ENDS = {"channel_changed": "change_ended", "spoilt_band": "band_restored"}
"""The warnings about signal that is not masked as a whole, and the kinds of alert that end them."""
_KINDS = ("bad_channel", "emg_lost")
_FAULTS = {fault.cause: fault for fault in Fault}


def untrusted_after(event: Event, untrusted: dict[str, Fault]) -> dict[str, Fault]:
    """The fault of each such channel. `untrusted` is never changed in place."""
    if isinstance(event, Alert):
        channels = event.details.get("channels", ())
        if event.kind in _KINDS:
            return untrusted | dict.fromkeys(
                channels, _FAULTS.get(event.details.get("cause", ""), Fault.INVALID)
            )
        if event.ends in _KINDS:
            return {name: fault for name, fault in untrusted.items() if name not in channels}
    return {} if isinstance(event, Started) else untrusted
