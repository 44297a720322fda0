"""The conditioned signal, and what is wrong with it."""

from dataclasses import dataclass
from enum import IntEnum

from rtcfc.arrays import Floats, Ints
from rtcfc.events.base import Event
from rtcfc.events.layout import Layout


class Fault(IntEnum):
    """Why a stretch of one channel cannot be trusted."""

    NONE = 0
    MISSING = 1
    FLAT = 2
    CLIPPED = 3
    ARTEFACT = 4
    BLANKED = 5
    INVALID = 6
    """The samples are there, but their rate is not what the stream declares."""
    REPEATING = 7
    HUM = 8
    FLOATING = 9
    MUSCLE = 10
    HEARTBEAT = 11
    PULSES = 12
    """The artefacts of a stimulus that rtcfc did not send."""
    SPIKE_WAVE = 13
    TONE = 14
    """A steady sine has appeared among the slow rhythms."""

    @property
    def cause(self) -> str:
        """The name in logs and messages."""
        return self.name.lower()

    @property
    def reason(self) -> str:
        """Plain words that follow the channel's name."""
        return _WORDS[self][0]

    @property
    def advice(self) -> str:
        """The possible causes and what to check, in sentences."""
        return _WORDS[self][1]

    @property
    def is_lost(self) -> bool:
        """Whether nothing of the animal is left in the channel."""
        return self in (Fault.MISSING, Fault.FLAT, Fault.REPEATING, Fault.HUM, Fault.FLOATING)

    @property
    def spoils_state(self) -> bool:
        """Whether the rhythms below 20 Hz are spoilt too. Every fault spoils the MI and stops triggers."""
        return self not in (Fault.NONE, Fault.BLANKED, Fault.MUSCLE)

    @property
    def unnoticed_s(self) -> float:
        """How long the fault may have been there before its first block. What came of that time is unsafe."""
        return _UNNOTICED_S.get(self, 0.0)


_WORDS = {
    Fault.NONE: ("is trusted", ""),
    Fault.MISSING: ("is missing samples", "They are NaN or infinite. Check the acquisition software."),
    Fault.FLAT: (
        "is flat",
        "The input may be dead, grounded or held at a rail, or the rig may be losing samples. Check the "
        "electrode and the headstage.",
    ),
    Fault.CLIPPED: (
        "is clipped",
        "Its peaks are cut off or silent, as when an amplifier saturates. Check the gain and the offset.",
    ),
    Fault.ARTEFACT: (
        "has an artefact",
        "Its peaks are far larger and sharper than usual. A knock, a loose cable or ground, a stimulator or "
        "a discharge can do this. Look at the raw trace.",
    ),
    Fault.BLANKED: ("is blanked for a stimulus", ""),
    Fault.INVALID: ("cannot be trusted", "Check the sampling rate that the stream declares."),
    Fault.REPEATING: (
        "repeats the same samples",
        "The rig may have stopped and be sending its last buffer. Restart the acquisition.",
    ),
    Fault.HUM: (
        "carries only mains hum",
        "The input may be open. Check the electrode, the headstage, the reference and the ground.",
    ),
    Fault.FLOATING: (
        "carries only noise",
        "It shows no rhythms of the animal, or they have faded away. A wire or the headstage may have come "
        "off, or the animal may be deeply anaesthetised or unwell. Look at the animal and the connector.",
    ),
    Fault.MUSCLE: (
        "has bursts of fast noise",
        "Muscle does this when the animal chews or grooms, and so can a poor contact or a stimulator. If "
        "it lasts, check the reference and the ground.",
    ),
    Fault.HEARTBEAT: (
        "carries regular spikes",
        "They may be the heartbeat, which a loose reference or ground lets in, or come from licking or "
        "a device. Look at the raw trace.",
    ),
    Fault.PULSES: (
        "carries a train of pulses",
        "A stimulus or a very steady heart may be the cause. Keep light off the electrode, and check "
        "the grounds of the animal and the stimulator.",
    ),
    Fault.SPIKE_WAVE: (
        "shows runs of large, sharp waves",
        "They may be spike-wave discharges, as in a seizure, or come from licking or a loose cable. "
        "Look at the animal and at the raw trace.",
    ),
    Fault.TONE: (
        "carries a steady slow tone",
        "It keeps time better than a brain does. A test signal, a motor or a stimulator can cause it.",
    ),
}
_UNNOTICED_S = {
    Fault.REPEATING: 3.0,
    Fault.HUM: 10.0,
    Fault.FLOATING: 20.0,
    Fault.MUSCLE: 2.0,
    Fault.HEARTBEAT: 4.0,
    Fault.PULSES: 4.0,
    Fault.SPIKE_WAVE: 2.0,
    Fault.TONE: 14.0,
}


@dataclass(frozen=True, eq=False)
class Started(Event):
    """The first event of an engine: what it measures, and where."""

    layout: Layout


@dataclass(frozen=True, eq=False)
class Signal(Event):
    """A tenth of a second of conditioned signal that ends at `time_s`; shorter beside a gap."""

    start_sample: int
    """At `Layout.rate_hz`, gaps included."""
    samples: Floats
    """Shaped (samples, `Layout.channels`). NaN where there was no signal; artefacts are left in."""
    faults: Ints
    """A `Fault` per channel."""
