"""Runs the trigger loop beside an analysis process, and replaces that process if it dies or hangs."""

import contextlib
import sys
import time
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

from rtcfc.events import Alert
from rtcfc.live.analysis_link import AnalysisLink
from rtcfc.live.messages import HEARTBEAT_S, STALLED_S, End, Setup
from rtcfc.live.recovery import complete_runs, next_folder, terminal_restorer
from rtcfc.live.trigger_loop import TriggerLoop
from rtcfc.run_folder.outcome import RunOutcome
from rtcfc.trigger.messages import Delivery, HoldEnd, Report
from rtcfc_streams import InputError
from rtcfc_streams.source import Source, SourceNotice
from rtcfc_streams.text import printable

MAX_AHEAD_S = 2.0
"""No permit reaches so far. Further samples wait in the source, which counts any that it must drop."""
REPLACED_AFTER_S = 12.0
"""Well within the minute of signal that a live source keeps."""
OPENING_S = 120.0
"""For a new process to load its libraries from a slow disk."""
MAX_REPLACEMENTS = 3
_RECENT_REPORTS = 4000
"""More than 16 animals give between a trigger and its row on the disk, even while the analysis hangs."""
_LASTING = {
    "connected": "connected",
    "rate_mismatch": "rate",
    "rate_restored": "rate",
    "signal_lost": "signal",
    "signal_restored": "signal",
}
"""The notices that a new analysis must be told too, by what each is the latest word on."""


class Supervisor:
    def __init__(self, loop: TriggerLoop, source: Source, setup: Setup) -> None:
        self._loop = loop
        self._source = source
        self._setup = setup
        self._restore_terminal = terminal_restorer()
        self._link = AnalysisLink(setup, loop.obey)
        self._recent_reports: deque[tuple[str, Report]] = deque(maxlen=_RECENT_REPORTS)
        self._active: dict[str, SourceNotice] = {}
        self._lost_outcomes: list[RunOutcome] = []
        self._n_replacements = 0
        self._is_stalled = False

    def run(self, duration_s: float) -> list[RunOutcome]:
        """When it returns or raises, every output is off and the analysis process is gone."""
        end = End()
        try:
            self._await_opening()
            deadline_s = time.monotonic() + duration_s
            while not self._loop.wants_to_stop and time.monotonic() < deadline_s:
                self._loop.step(may_read=self._may_read())
                if self._loop.is_batch_due and self._link.has_room:
                    self._send_batch()
                self._watch()
        except Exception as error:
            is_refusal = isinstance(error, InputError)
            end = End(str(error) if is_refusal else repr(error), is_refusal)
            raise
        finally:
            self._loop.stop()
            self._send_batch(is_refused=end.is_refusal)
            self._link.close(end)
            if self._link.folders and not self._link.finished:
                self._give_up("has died or hangs", "")
        self._raise_refusal()
        return self._lost_outcomes + (self._link.finished.outcomes if self._link.finished else [])

    def _await_opening(self) -> None:
        """A file begins to play at the first read, and a live source keeps its samples until then."""
        deadline_s = time.monotonic() + OPENING_S
        while not (self._link.is_open.wait(HEARTBEAT_S) or self._loop.wants_to_stop):
            if time.monotonic() > deadline_s:
                break
        self._raise_refusal()
        if not (self._link.folders or self._loop.wants_to_stop):
            why = self._link.finished.error if self._link.finished else "it has died or hangs"
            raise ChildProcessError(f"rtcfc's analysis process could not open the run: {why}")

    def _may_read(self) -> bool:
        info = self._source.info
        is_far_ahead = info is not None and self._link.count_unanalysed() > MAX_AHEAD_S * info.rate_hz
        return self._link.has_room and not is_far_ahead

    def _send_batch(self, *, is_refused: bool = False) -> None:
        batch = self._loop.batch()
        for item in batch.items:
            if isinstance(item, SourceNotice) and item.kind in _LASTING:
                self._active[_LASTING[item.kind]] = item
        self._recent_reports.extend(
            (animal, report) for animal, report in batch.reports if isinstance(report, Delivery | HoldEnd)
        )
        self._link.send(replace(batch, items=[]) if is_refused else batch)

    def _watch(self) -> None:
        link = self._link
        link.count_silence()
        if link.has_ended.is_set():
            self._raise_refusal()
            self._replace(f"has failed ({link.finished.error})" if link.finished else "has died")
        elif link.silent_s > REPLACED_AFTER_S:
            self._replace(f"has not answered for {REPLACED_AFTER_S:g} s")
        elif link.silent_s > STALLED_S and not self._is_stalled:
            self._is_stalled = True
            message = "rtcfc's analysis process does not answer, so no trigger is sent."
            self._tell_all(Alert(0.0, "process_stalled", message, severity="alarm"))
            _print(message)
        elif link.silent_s < STALLED_S and self._is_stalled:
            self._is_stalled = False
            message = "rtcfc's analysis process answers again."
            self._tell_all(Alert(0.0, "process_resumed", message, severity="info", ends="process_stalled"))

    def _replace(self, what: str) -> None:
        was_armed = self._loop.switch_off("the loss of the analysis process", is_automatic=True)
        self._send_batch()
        self._link.close(End(), waits=False)
        self._n_replacements += 1
        if self._n_replacements > MAX_REPLACEMENTS:
            raise InputError(
                f"rtcfc's analysis process {what}, for the {self._n_replacements}th time. Check that the "
                "computer has enough memory, and pick fewer channels with --channels."
            )
        out = next_folder(Path(self._setup.out))
        consequence = "The rig is disarmed. " if was_armed else ""
        alarm = self._give_up(what, f"{consequence}The run goes on in {out}.")
        active = [each for each in self._active.values() if not each.kind.endswith("restored")]
        self._loop.give_again([*active, *self._link.unanalysed()])
        self._tell_all(alarm)
        began = datetime.now(UTC) - timedelta(seconds=time.perf_counter() - self._source.clock_at(0.0))
        setup = replace(self._setup, out=str(out), start_time=began.isoformat(timespec="milliseconds"))
        self._link = AnalysisLink(setup, self._loop.obey)
        self._is_stalled = False
        self._await_opening()

    def _give_up(self, what: str, consequence: str) -> Alert:
        """Complete the runs of an analysis that is gone, and return the alarm that says so."""
        info = self._source.info
        time_s = self._loop.next_sample / info.rate_hz if info else 0.0
        message = f"rtcfc's analysis process {what}. {consequence}".strip()
        alarm = Alert(time_s, "analysis_lost", message, severity="alarm")
        self._restore_terminal()
        complete_runs(self._link.folders, self._recent_reports, alarm)
        self._lost_outcomes += [RunOutcome(folder, [], 0) for folder in self._link.folders.values()]
        self._link.folders = {}
        self._recent_reports.clear()
        _print(message)
        return alarm

    def _tell_all(self, alert: Alert) -> None:
        for animal in self._loop.outputs:
            self._loop.post(animal, alert)

    def _raise_refusal(self) -> None:
        if (finished := self._link.finished) and finished.is_refusal:
            raise InputError(finished.error)


def _print(message: str) -> None:
    """The view is in the analysis process, so it cannot say this."""
    with contextlib.suppress(OSError, ValueError):
        print(printable(f"ALARM: {message}"), file=sys.stderr, flush=True)
