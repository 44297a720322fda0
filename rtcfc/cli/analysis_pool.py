"""Shares a long recording among the processor's cores, by animal."""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import dataclass, field
from pathlib import Path

from rtcfc.cli import common
from rtcfc.cli.analysis import Say, make_analyses, tell_of_rules
from rtcfc.cli.errors import explain
from rtcfc.cli.progress import progress_bars
from rtcfc.config import Config
from rtcfc.live.signals import stop_on_signals
from rtcfc.processes import Child, Connection
from rtcfc.run_folder.analysis import Analysis, Destination, analyse, open_source_file
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc_streams import InputError, Recording
from rtcfc_streams.threads import Background

MAX_PROCESSES = 4
"""Each reads the whole recording, and some formats are held in memory."""
MIN_SHARE_S = 600.0
"""Of one animal's signal. Less is done before another process has started."""
_POLL_S = 0.1
_CLOSING_S = 60.0
"""For a child to finish its chunk and close its runs."""
_DIED = (
    "A process that shared the work has died, perhaps for want of memory. "
    "Pick fewer channels with --channels, or one animal with --animal."
)

_IsStopped = Callable[[], bool]


@dataclass
class _Result:
    """Of one process's share of the animals."""

    outcomes: dict[str, RunOutcome] = field(default_factory=dict)
    reached_s: float = 0.0
    lines: list[str] = field(default_factory=list)
    """What a child has to say."""
    error: str = ""


def run_on_all_cores(
    analyses: list[Analysis],
    file: Path,
    recording: Recording,
    destination: Destination,
    is_stopped: _IsStopped,
) -> tuple[list[RunOutcome], float]:
    """Each animal's outcome, and the time that all have reached. The sharing changes no result."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    n_worthwhile = int(len(analyses) * recording.duration_s / MIN_SHARE_S)
    n_shares = max(1, min(n_cores, MAX_PROCESSES, len(analyses), n_worthwhile))
    own_share, *other_shares = (analyses[first::n_shares] for first in range(n_shares))
    with contextlib.ExitStack() as stack:
        children, answers = [], []
        for share in other_shares:
            children.append(Child(__name__))
            stack.callback(children[-1].end, _CLOSING_S)
            answers.append(
                _ask(children[-1], ({each.animal: each.config for each in share}, file, destination))
            )
        with progress_bars() as bars:

            def show(share: float) -> None:
                bars.show("Analyzing", share * recording.n_samples, recording.n_samples)

            show(0)
            results = [_run_share(own_share, recording, destination, is_stopped, common.say, show)]
        while not (is_stopped() or all(answer.done() for answer in answers)):
            wait(answers, _POLL_S)
        if is_stopped():
            for child in children:
                child.finish_sending()
        results += [answer.result() for answer in answers]
    outcomes: dict[str, RunOutcome] = {}
    for result in results:
        for line in result.lines:
            common.say(line)
        if result.error:
            raise InputError(result.error)
        outcomes |= result.outcomes
    return [outcomes[each.animal] for each in analyses], min(result.reached_s for result in results)


def _ask(child: Child, request: object) -> Future[_Result]:
    answer: Future[_Result] = Future()

    def converse() -> None:
        try:
            child.send(request)
            answer.set_result(child.receive())
        except (EOFError, OSError):
            answer.set_result(_Result(error=_DIED))

    Background("analysis", converse, answer.set_exception).start()
    return answer


def _run_share(
    analyses: list[Analysis],
    recording: Recording,
    destination: Destination,
    is_stopped: _IsStopped,
    say: Say,
    progress: Callable[[float], None] = lambda share: None,
) -> _Result:
    writers = analyse(recording, analyses, destination, progress, is_stopped)
    tell_of_rules(analyses, say)
    outcomes = {each.animal: RunOutcome.of(writer) for each, writer in zip(analyses, writers, strict=True)}
    return _Result(outcomes, analyses[0].engine.time_s)


def main(parent: Connection) -> None:
    """Runs in a child, until its share is done or the parent has stopped sending."""
    configs: dict[str, Config]
    try:
        configs, file, destination = parent.receive()
    except EOFError:
        return
    # Nothing more comes, so this thread ends when the parent hangs up, with an EOFError.
    listener: Background = Background("parent", parent.receive, lambda error: listener.stopping.set())
    listener.start()
    lines: list[str] = []
    with stop_on_signals(listener.stopping.set):
        try:
            recording, _ = open_source_file(file, next(iter(configs.values())))
            analyses = make_analyses(configs, recording.info, lines.append)
            result = _run_share(analyses, recording, destination, listener.stopping.is_set, lines.append)
        except (InputError, OSError, MemoryError) as error:
            result = _Result(error=explain(error))
    result.lines = lines
    with contextlib.suppress(OSError):
        parent.send(result)
