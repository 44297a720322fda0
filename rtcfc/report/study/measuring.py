"""The work on one row of a study: its table of measures, which is kept as a small file."""

import hashlib
import json
import shutil
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from rtcfc.config import Config
from rtcfc.engine.coupling.comodulogram import GRIDS
from rtcfc.report.logs import ALL, Logs, read_logs
from rtcfc.report.measures import caveats, from_logs
from rtcfc.report.measures.from_signal import SignalMeasures, sampled
from rtcfc.report.measures.periods import (
    OUTSIDE,
    Labelling,
    StandIns,
    all_time,
    crossed,
    in_bins,
    in_window,
    scored_states,
)
from rtcfc.report.measures.table import Measurement, kind_name
from rtcfc.report.measures.times import Window
from rtcfc.report.signal import RunSignal
from rtcfc.run_folder import Run, open_run
from rtcfc.run_folder.analysis import Analysis, Destination, analyse, open_source_file
from rtcfc.run_folder.files import replace_json
from rtcfc.scoring.chosen import rests_on_coupling
from rtcfc.version import __version__
from rtcfc_streams import InputError, Recording

MAX_DETAILED_CHANNELS = 4
MAX_SAMPLED_S = 1200
"""Of each state of a run, for its spectrum and comodulogram. More would take hours, and show the same."""
MAX_SAMPLED_IN_BIN_S = 120
"""Of each bin of the time course, for its band power."""
_KINDS_OVER_TIME = ("minutes", "power", "mi")
_ANALYSIS_SHARE = 0.5
"""Roughly, of the time that a recording takes. The rest goes on the comodulograms."""

Progress = Callable[[float], None]
"""Is told which share of a task is done."""


@dataclass(frozen=True)
class Measures:
    table: list[Measurement]
    """The row's window is the period `ALL`. The other periods are the bins of the time course."""
    scoring: str
    rests_on_coupling: bool
    """Whether the theta-HFO MI had a say in the scoring."""
    has_signal: bool
    untrusted_share: float
    """Of the window, on the worst channel."""
    cut_short: str | None
    warnings: list[str]


_MEASURES = TypeAdapter(Measures)


@dataclass(frozen=True)
class Task:
    run: Path
    recording: Path | None
    config: Config | None
    """With these two, `run` is made first, unless it is there."""
    store: Path
    channels: tuple[str, ...]
    window: Window
    stand_ins: StandIns
    zero_s: int
    bin_s: int
    """These two place the bins of the time course."""
    grid: str

    def kept(self) -> Measures | None:
        """What `do` left, unless the run, its scoring or its markers have changed since."""
        try:
            content = json.loads(self._result.read_bytes())
            if content["stamp"] != self._stamp():
                return None
            measures = _MEASURES.validate_python(content["measures"])
        except (OSError, ValueError, LookupError, TypeError):
            return None
        # The signal may have been on a disk that was not plugged in.
        return measures if measures.has_signal or not _signal_of(open_run(self.run)) else None

    def do(self, progress: Progress = lambda share: None) -> Measures:
        if self.recording and self.config and not self.run.exists():
            _analyze(self.recording, self.config, self.run, lambda share: progress(_ANALYSIS_SHARE * share))
        stamp = self._stamp()
        run = open_run(self.run)
        measures = self._measure(
            run, read_logs(run), lambda share: progress(_ANALYSIS_SHARE + (1 - _ANALYSIS_SHARE) * share)
        )
        self.store.mkdir(parents=True, exist_ok=True)
        replace_json(self._result, {"stamp": stamp, "measures": _MEASURES.dump_python(measures)})
        return measures

    def _measure(self, run: Run, logs: Logs, progress: Progress) -> Measures:
        if not (run.layout and logs.duration_s):
            raise InputError("It holds less than a second of signal.")
        recording = _signal_of(run)
        signal = RunSignal(recording, run, logs) if recording else None
        warnings = caveats.warnings_of(run, self.channels)
        window = in_window(logs, self.window)
        detailed = self.channels[:MAX_DETAILED_CHANNELS]
        states = [scored_states(logs), *self.stand_ins.labellings(logs, signal, warnings.append)]
        by_state = [crossed(window, each) for each in (all_time(logs), *states)]
        bins = in_bins(window, self.zero_s, self.bin_s)
        nrem = Labelling(["nrem"], np.where(logs.during("nrem"), 0, OUTSIDE))
        by_bin = [crossed(bins, each) for each in (all_time(logs), nrem)]

        pools = from_logs.pool_coupling(run, logs, by_state, self.channels)
        pools |= from_logs.pool_coupling(run, logs, by_bin[:1], detailed)
        table = list(from_logs.measure_coupling(run, logs, pools))
        for periods, labelling in [(bins, states[0]), *((window, each) for each in states)]:
            table += from_logs.measure_sleep(periods, labelling)
        table += (
            each for each in from_logs.measure_stimulation(run, window) if each.channels[0] in self.channels
        )
        if not any(each.measure.startswith("mi:") for each in table):
            raise InputError(" ".join(["It holds too little usable signal for an MI.", *warnings]))
        if signal:
            sums = SignalMeasures(
                run.layout,
                GRIDS[self.grid],
                [sampled(parts, MAX_SAMPLED_S) for parts in by_state],
                [sampled(parts, MAX_SAMPLED_IN_BIN_S) for parts in by_bin],
            )
            sums.read(signal, detailed, progress)
            table += sums.measurements()
        table = [each for each in table if each.period == ALL or kind_name(each.measure) in _KINDS_OVER_TIME]

        untrusted_share, warning = caveats.untrusted_time(logs, self.channels, window.labels != OUTSIDE)
        if warning:
            warnings.append(warning)
        cut_short = caveats.cut_short(run, logs.duration_s)
        is_circular = rests_on_coupling(run, logs.scoring_origin)
        return Measures(
            table, logs.scoring, is_circular, signal is not None, untrusted_share, cut_short, warnings
        )

    @property
    def _result(self) -> Path:
        place = self.run.name if self.recording else str(self.run)
        facts = place, self.channels, self.window, asdict(self.stand_ins), self.zero_s, self.bin_s, self.grid
        return self.store / f"measures-{hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:16]}.json"

    def _stamp(self) -> str:
        logs = sorted(path for path in self.run.iterdir() if path.suffix in (".csv", ".json", ".jsonl"))
        return json.dumps(
            [__version__, [(each.name, each.stat().st_size, each.stat().st_mtime_ns) for each in logs]]
        )


def _signal_of(run: Run) -> Recording | None:
    try:
        return run.recording()
    except InputError:
        return None


def _analyze(path: Path, config: Config, run: Path, progress: Progress) -> None:
    """The run folder appears whole or not at all."""
    recording, origin = open_source_file(path, config)
    analysis = Analysis(config, recording.info)
    draft = run.with_name(f"{run.name}.partial")
    shutil.rmtree(draft, ignore_errors=True)
    try:
        analyse(recording, [analysis], Destination(draft, origin), progress)
        draft.rename(run)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
