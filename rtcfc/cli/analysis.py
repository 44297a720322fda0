"""What `rtcfc analyze` says about its animals. Import it inside the command: it loads NumPy."""

from collections.abc import Callable

from rtcfc.config import Config
from rtcfc.events import Alert, Event, Notice
from rtcfc.run_folder.analysis import Analysis
from rtcfc_streams import Recording, StreamInfo
from rtcfc_streams.readers import recorded

_WORTH_TELLING = {"pair_off", "bad_channel", "sharp_edges", "odd_mains", "emg_lost", "state_model"}
_WORTH_TELLING |= {"channels", "state_channel", "states", "mains", "several_animals"}
_WORTH_TELLING |= {"channel_changed", "spoilt_band", "rule_idle"}
_MAX_TOLD = 20

Say = Callable[[str], None]


def make_analyses(configs: dict[str, Config], info: StreamInfo, say: Say) -> list[Analysis]:
    """One for each animal, whose warnings and notes go to `say`."""
    return [Analysis(config, info, animal, _Teller(animal, say).tell) for animal, config in configs.items()]


def tell_of_rules(analyses: list[Analysis], say: Say) -> None:
    """Say what each rule would have done."""
    for analysis in analyses:
        prefix = f"{analysis.animal}: " if analysis.animal else ""
        for line in analysis.engine.rules.summary():
            say(prefix + line)


class _Teller:
    """Says each of one animal's warnings and notes once."""

    def __init__(self, animal: str, say: Say) -> None:
        self._about = f" on {animal}" if animal else ""
        self._say = say
        self._told: set[str] = set()

    def tell(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Alert) and event.kind in _WORTH_TELLING:
                self._tell_once("Warning", event)
            elif isinstance(event, Notice) and event.type in _WORTH_TELLING:
                self._tell_once("Note", event)

    def _tell_once(self, label: str, event: Alert | Notice) -> None:
        if event.message in self._told or len(self._told) >= _MAX_TOLD:
            return
        self._told.add(event.message)
        self._say(f"{label}{self._about}: {event.message}")
        for line in event.details.get("tables", "").splitlines():
            self._say(line)


def without_recorded_derivations(
    configs: dict[str, Config], recording: Recording, say: Say
) -> dict[str, Config]:
    """A run's recorded signal holds its derived channels already, and perhaps not what they were made of."""
    if recording.format_name != recorded.FORMAT_NAME:
        return configs
    stored = recording.info.channel_names
    adapted = {}
    for animal, config in configs.items():
        to_derive = {name: table for name, table in config.derived.items() if name not in stored}
        for name in sorted(config.derived.keys() - to_derive.keys()):
            say(f"Note: {name} is read as it was recorded, so [derived.{name}] is not applied again.")
        adapted[animal] = config.model_copy(update={"derived": to_derive})
    return adapted
