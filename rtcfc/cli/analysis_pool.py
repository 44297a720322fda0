"""Shares a long recording among the processor's cores, by animal."""

import contextlib
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rtcfc.cli import common
from rtcfc.cli.analysis import Analysis, Job, Outcome
from rtcfc.config import Config
from rtcfc.live.signals import stop_on_signals
from rtcfc_streams import InputError, Recording, open_recording

MAX_PROCESSES = 4
"""Each reads the whole recording, and some formats are held in memory."""
MIN_SHARE_S = 600.0
"""Of one animal's signal. Less is done before another process has started."""
_POLL_S = 0.1

_IsStopped = Callable[[], bool]


def run_on_all_cores(
    analyses: list[Analysis], file: Path, recording: Recording, job: Job, is_stopped: _IsStopped
) -> list[Outcome]:
    """The results do not depend on how the work is shared."""
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    n_worthwhile = int(len(analyses) * recording.duration_s / MIN_SHARE_S)
    n_shares = max(1, min(n_cores, MAX_PROCESSES, len(analyses), n_worthwhile))
    outcomes: list[Any] = [None] * len(analyses)
    with contextlib.ExitStack() as stack:
        shares = [{each.animal: each.config for each in analyses[at::n_shares]} for at in range(1, n_shares)]
        helpers = [stack.enter_context(_helper(_analyse, share, file, job, is_stopped)) for share in shares]
        outcomes[::n_shares] = job.run(analyses[::n_shares], common.progress_chunks(recording), is_stopped)
        for at, answers in enumerate(helpers, 1):
            ((outcomes[at::n_shares], lines),) = answers
            for line in lines:
                common.say(line)
    return outcomes


def _analyse(
    configs: dict[str, Config], recording: Recording, job: Job, is_stopped: _IsStopped
) -> Iterator[Any]:
    lines: list[str] = []
    analyses = [Analysis(name, config, recording.info, lines.append) for name, config in configs.items()]
    yield job.run(analyses, common.long_chunks(recording), is_stopped), lines


_Work = Callable[[dict[str, Config], Recording, Job, _IsStopped], Iterator[Any]]


@contextlib.contextmanager
def _helper(
    work: _Work, configs: dict[str, Config], file: Path, job: Job, is_stopped: _IsStopped
) -> Iterator[Iterator[Any]]:
    """Starts `work` in another process, and gives what it yields."""
    context = multiprocessing.get_context("spawn")
    stop, (receiver, sender) = context.Event(), context.Pipe()
    process = context.Process(target=_serve, args=(work, configs, file, job, stop, sender))
    # It inherits this, so that Ctrl-C cannot strike while it is still loading.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        process.start()
    finally:
        signal.signal(signal.SIGINT, handler)
    sender.close()

    def answers() -> Iterator[Any]:
        while True:
            if is_stopped():
                stop.set()
            try:
                if not receiver.poll(_POLL_S):
                    continue
                answer = receiver.recv()
            except (EOFError, OSError):
                raise InputError(
                    "A process that shared the work has died, perhaps for want of memory. "
                    "Pick fewer channels with --channels, or one animal with --animal."
                ) from None
            if isinstance(answer, Exception):
                raise answer
            if answer is None:
                return
            yield answer

    try:
        yield answers()
    finally:
        stop.set()
        receiver.close()
        process.join()


def _serve(work: _Work, configs: dict[str, Config], file: Path, job: Job, stop: Any, sender: Any) -> None:
    interruptions: list[bool] = []
    parent, first = multiprocessing.parent_process(), next(iter(configs.values()))

    def is_stopped() -> bool:
        return bool(interruptions) or stop.is_set() or not (parent and parent.is_alive())

    with stop_on_signals(lambda: interruptions.append(True)), contextlib.suppress(ConnectionError):
        try:
            for answer in work(configs, open_recording(file, first.rate_hz, first.stream), job, is_stopped):
                sender.send(answer)
            sender.send(None)
        except (InputError, OSError, MemoryError) as error:
            sender.send(error)
