"""The contract between the live monitor and whatever shows, stores or forwards its events."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

from rtcfc.events import Alert, Event, Trigger


@dataclass(frozen=True)
class Command:
    """A request to the monitor from the window, the terminal or the broker."""

    action: Literal["arm", "disarm", "mark", "stop"]
    origin: str
    text: str = ""
    """The label, for `mark`."""
    is_automatic: bool = False
    """For `disarm`: no person asked for it, so one has to be told."""
    animal: str = ""
    """From a view of several animals: which one is meant. By default all are."""


Post = Callable[[Command | Event], None]
"""Hands a command or an event to the monitor, from any thread. Alerts and notices get its present time."""


class Output(Protocol):
    @property
    def name(self) -> str: ...

    @property
    def problem(self) -> str:
        """What is wrong just now, or "" when all is well."""

    @property
    def dropped(self) -> int:
        """How many messages were lost so far."""

    def send(self, events: Sequence[Event]) -> None:
        """Take note of the events that concern this output, without waiting for anything."""

    def close(self) -> None:
        """Deliver what can be delivered within half a second, and let go."""


class TriggerOutput(Protocol):
    """An output that carries triggers. One loop calls them all, so no method waits more than about 2 ms."""

    @property
    def name(self) -> str: ...

    @property
    def problem(self) -> str: ...

    @property
    def dropped(self) -> int: ...

    def is_ready(self) -> bool:
        """Asked when a trigger is due, and again while the answer is False. `fire` follows at once."""

    def fire(self, trigger: Trigger, deadline_s: float) -> float | None:
        """When the trigger left, by `time.perf_counter`. None if it did not, and never will."""

    def halt(self) -> None:
        """End whatever is under way."""

    def close(self) -> None: ...


def report_crash(post: Post, name: str, error: BaseException, *, carries_triggers: bool = False) -> str:
    """Raise the alarm for an exception that has ended an output's thread. Returns the output's `problem`."""
    problem = f"The {name} output has stopped after an error in rtcfc ({error!r})."
    if carries_triggers:
        post(Command("disarm", name, is_automatic=True))
        problem += " The rig was disarmed."
    problem += " Start the monitor again to get it back."
    post(Alert(0.0, "output_failed", problem, severity="alarm"))
    return problem


class View(Output, Protocol):
    """An output that shows all the animals on a stream."""

    def send(self, events: Sequence[Event], animal: str = "") -> None:
        """`animal` is a key of `Config.by_animal`."""


@dataclass(frozen=True)
class AnimalOutput:
    """A view, as the monitor of one animal sees it."""

    view: View
    animal: str

    @property
    def name(self) -> str:
        return self.view.name

    @property
    def problem(self) -> str:
        return self.view.problem

    @property
    def dropped(self) -> int:
        return self.view.dropped

    def send(self, events: Sequence[Event]) -> None:
        self.view.send(events, self.animal)

    def close(self) -> None:
        self.view.close()
