"""One view shows all the animals on a stream. Each animal's monitor gets it as an output of its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

from rtcfc.events import Event
from rtcfc.outputs.base import Output


class View(Output, Protocol):
    def send(self, events: Sequence[Event], animal: str = "") -> None:
        """`animal` is a key of `Config.by_animal`."""


@dataclass(frozen=True)
class AnimalOutput:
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
