"""Does a study's tasks: here, in several processes, or on a Dask cluster."""

import contextlib
import logging
import queue
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor, wait
from pathlib import Path

from rtcfc.processes import Child, Connection
from rtcfc.report.study.measuring import Measures, Progress, Task
from rtcfc_streams import InputError

_CONNECT_TIMEOUT_S = 10
_ANSWER_TIMEOUT_S = 60
_CHECK_EVERY_S = 1

_Results = list[Measures | str]
_Workers = tuple[Callable[[Sequence[Task]], Future[_Results]], Callable[[], None]]
"""How to hand them some tasks, and a check that raises if they are lost."""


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
    with _cluster(scheduler, say) if scheduler else _processes(min(jobs, len(by_run))) as (submit, check):
        futures = {run: submit(own) for run, own in by_run.items()}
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
    """Each task is handed to an idle child by a thread, which waits for the answer."""
    children: list[Child] = []
    idle: queue.SimpleQueue[Child] = queue.SimpleQueue()
    is_over = False

    def do_in_child(tasks: Sequence[Task]) -> _Results:
        try:
            child = idle.get_nowait()
        except queue.Empty:
            child = Child(__name__)
            children.append(child)
        with contextlib.suppress(EOFError, OSError):
            if not is_over:
                child.send(tasks)
                answer = child.receive()
                while not isinstance(answer, list):  # Until then it reports progress.
                    answer = child.receive()
                idle.put(child)
                return answer
        child.end(patience_s=0)
        return ["The process that analysed it has died, perhaps for want of memory."] * len(tasks)

    with ThreadPoolExecutor(jobs) as threads:
        try:
            yield lambda tasks: threads.submit(do_in_child, tasks), lambda: None
        finally:
            is_over = True
            threads.shutdown(wait=False, cancel_futures=True)
            for child in children:
                child.end(patience_s=0)


def main(parent: Connection) -> None:
    """Runs in a child. Reporting progress is how it notices, in mid-task, that its parent has gone."""

    def report(n_done: float) -> None:
        try:
            parent.send(n_done)
        except OSError:
            raise SystemExit from None

    with contextlib.suppress(EOFError, OSError):
        while True:
            parent.send(_do_in_turn(parent.receive(), report))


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
            executor = client.get_executor(pure=False)
            yield lambda tasks: executor.submit(_do_in_turn, tasks), check
    finally:
        logging.disable(logging.NOTSET)
