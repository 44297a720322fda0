"""What a board says of each animal, in the window and in the terminal."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from rtcfc.events import Alert, Event
from rtcfc.palette import STATE_NAMES, pair_name
from rtcfc.ui.latest import Latest
from rtcfc.ui.wording import health, mi_text, one_line, storage_phrase, trigger_phrase


def state_name(latest: Latest) -> str:
    """The present state, with a question mark where it is in doubt."""
    name = STATE_NAMES[latest.state]
    is_in_doubt = latest.state != "unknown" and bool(latest.state_reason)
    return f"{name}?" if is_in_doubt else name


def highest_mi(latest: Latest) -> dict[str, str]:
    """By the pair's display name, the MI of its most coupled channel."""
    texts = {}
    for pair in latest.layout.pairs if latest.layout else ():
        values = [latest.reading(pair.name, channel).mi for channel in pair.channels]
        texts[pair_name(pair.name)] = mi_text(max(filter(math.isfinite, values), default=math.nan))
    return texts


def trust(latest: Latest) -> tuple[str, bool]:
    """What is wrong with the animal's signal or outputs, and whether all is well."""
    if not latest.has_signal or (latest.status and latest.status.message):
        return latest.state_reason, False
    if loss := latest.loss:
        return loss.cause, False
    phrases = latest.conditions
    if latest.status and latest.is_armed:
        phrases.append(trigger_phrase(latest.status))
    troubles = [text for text, is_well in phrases if not is_well]
    return "; ".join(troubles) or "Trusted", not troubles


def tables_to_paste(event: Event) -> str:
    """The lines of configuration that an alert offers, to print after it."""
    tables = event.details.get("tables", "") if isinstance(event, Alert) else ""
    return "".join(f"\n{one_line(line)}" for line in tables.splitlines())


def arming(latest: Latest) -> str:
    if not latest.config.rules:
        return "No rule"
    return "ARMED" if latest.is_armed else "Not armed"


def shared_conditions(animals: Mapping[str, Latest]) -> list[tuple[str, bool]]:
    """The stream's state and lag, as the animal that is served last has them, and where all is saved."""
    if (status := list(animals.values())[-1].status) is None:
        return []
    phrases = health(replace(status, links={}, dropped={}))
    if storage := status.storage:
        phrases.append(storage_phrase(replace(storage, folder=str(Path(storage.folder).parent)), status))
    return phrases
