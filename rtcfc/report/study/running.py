"""Does a study's tasks: here, in several processes, or on a Dask cluster."""

import contextlib
import logging
import multiprocessing
import signal
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, Future, ProcessPoolExecutor, wait
from pathlib import Path

from rtcfc.report.study.measuring import Measures, Progress, Task
from rtcfc_streams import InputError

_CONNECT_TIMEOUT_S = 10
_ANSWER_TIMEOUT_S = 60
_CHECK_EVERY_S = 1

_Workers = tuple[Executor, Callable[[], None]]
"""With a check, which raises if they are lost."""


def do_tasks(
    tasks: Sequence[Task], jobs: int, scheduler: str | None, progress: Progress, say: Callable[[str], None]
) -> list[Measures | str]:
    """For each task its result, or why it failed. `progress` is told how many are done."""
    # The windows of one recording go to one worker, so that it is analysed only once.
    by_run: dict[Path, list[Task]] = defaultdict(list)
    for task in tasks:
        by_run[task.run].append(task)
    if not tasks or (scheduler is None and (jobs == 1 or len(by_run) == 1)):
        return _do_in_turn(tasks, progress)
    with _cluster(scheduler, say) if scheduler else _processes(min(jobs, len(by_run))) as (executor, check):
        futures = {run: executor.submit(_do_in_turn, own) for run, own in by_run.items()}
        while not all(future.done() for future in futures.values()):
            check()
            progress(sum(len(by_run[run]) for run, future in futures.items() if future.done()))
            wait(futures.values(), _CHECK_EVERY_S)
        if any(future.cancelled() or future.exception() for future in futures.values()):
            check()
        results = {run: iter(_results(future, len(by_run[run]))) for run, future in futures.items()}
    return [next(results[task.run]) for task in tasks]


def _do_in_turn(tasks: Sequence[Task], progress: Progress = lambda n_done: None) -> list[Measures | str]:
    results: list[Measures | str] = []
    for task in tasks:
        try:
            results.append(task.do(lambda share: progress(len(results) + share)))
        except (InputError, OSError) as error:
            results.append(str(error))
        except Exception as error:  # One file must not cost the others.
            results.append(f"Its analysis failed: {error!r}.")
    return results


def _results(future: Future[list[Measures | str]], n_tasks: int) -> list[Measures | str]:
    try:
        return future.result()
    except Exception as error:  # The worker has died.
        return [f"Its analysis failed: {error!r}."] * n_tasks


@contextlib.contextmanager
def _processes(jobs: int) -> Iterator[_Workers]:
    # Ctrl-C ends a worker at once and without a word.
    executor = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _die_on_ctrl_c)
    try:
        yield executor, lambda: None
    finally:
        executor.shutdown(cancel_futures=True)


def _die_on_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextlib.contextmanager
def _cluster(address: str, say: Callable[[str], None]) -> Iterator[_Workers]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://HOST:8786."
        ) from None
    had_worker = True

    def check() -> None:
        nonlocal had_worker
        try:
            has_worker = bool(client.nthreads(callback_timeout=_ANSWER_TIMEOUT_S))
        except Exception:  # Dask has no one type for a lost connection.
            raise InputError(
                f"The Dask scheduler at {address} has stopped answering. Finished work is kept: start it "
                "again and repeat the command, or leave out --scheduler."
            ) from None
        if had_worker and not has_worker:
            say(f"The cluster has no worker, so this waits for one. Start one with: dask worker {address}")
        had_worker = has_worker

    # Dask logs a traceback for each lost connection. `check` says it once, in plain words.
    logging.disable(logging.CRITICAL)
    try:
        with client:
            yield client.get_executor(pure=False), check
    finally:
        logging.disable(logging.NOTSET)
