"""What is printed of a closed run."""

from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, Self

from rtcfc.config import Config
from rtcfc.events import Outcome
from rtcfc.run_folder.blinding import outcome_names, shown_outcome
from rtcfc.run_folder.daily import DailyWriter
from rtcfc.run_folder.summary import Summary
from rtcfc.run_folder.writer import RunWriter


@dataclass(frozen=True)
class RunOutcome:
    """Unlike the run's writer, it can come from another process."""

    path: str
    rows: list[dict[str, Any]]
    """The coupling over the whole run, as in summary.json."""
    dropped: int
    stimulation: list[str] = field(default_factory=list)
    """Sentences on each rule's triggers and their effect."""

    @classmethod
    def of(cls, writer: RunWriter | DailyWriter) -> Self:
        return cls(str(writer.path), writer.summary.whole_run() if writer.summary else [], writer.dropped)

    @classmethod
    def of_live_run(cls, writer: RunWriter | DailyWriter, config: Config) -> Self:
        if writer.summary is None:
            return cls.of(writer)
        sentences = _stimulation(writer.summary, config)
        if sentences and isinstance(writer, DailyWriter):
            sentences.append("The counts are of the last day's folder alone.")
        return replace(cls.of(writer), stimulation=sentences)


def _stimulation(summary: Summary, config: Config) -> list[str]:
    sentences = []
    for rule in config.rules:
        counts: Counter[Outcome] = Counter()
        for outcome, count in summary.outcomes[rule.name].items():
            counts[shown_outcome(outcome, config.blind)] += count
        names = outcome_names(config.blind)
        phrases = [f"{counts[outcome]:,} {name}" for outcome, name in names.items() if counts[outcome]]
        if not phrases:
            sentences.append(f"Rule {rule.name} never fired.")
            continue
        sentences.append(f"Triggers of rule {rule.name}: {', '.join(phrases)}.")
        if rule.stimulates and not counts["sent"]:
            sentences[-1] += " Nothing was delivered."
        if not config.blind:
            sentences += [each.sentence() for each in summary.effects.values() if each.rule == rule.name]
        elif rule.sham_per == "block":
            sentences.append("The run is blind, so the effect is only in `rtcfc report`.")
    return sentences
