"""`rtcfc analyze`."""

from dataclasses import dataclass

from rtcfc.cli import options


@dataclass(frozen=True)
class AnalyzeKeys(options.EngineKeys, options.SourceKeys):
    pass


def analyze(
    file: options.RecordingFile,
    keys: AnalyzeKeys,
    out: options.Out = None,
    record: options.Record = False,
) -> None:
    """Run the live engine over a recording at full speed. Rules are a dry run."""
    from typer import Exit

    from rtcfc.cli import common
    from rtcfc.cli.analysis import make_analyses, without_recorded_derivations
    from rtcfc.cli.analysis_pool import run_on_all_cores
    from rtcfc.engine.animals import refuse_shared_channels
    from rtcfc.live.signals import stop_on_signals
    from rtcfc.run_folder.analysis import Destination
    from rtcfc.run_folder.writer import new_run_path

    config = keys.config()
    configs = config.by_animal()
    out = new_run_path(out, config.rig)
    recording, origin = common.open_file(file, config)
    configs = without_recorded_derivations(configs, recording, common.say)
    refuse_shared_channels(recording.info, list(configs.values()))
    analyses = make_analyses(configs, recording.info, common.say)
    if recording.duration_s < max(each.window_s for each in configs.values()) + 1:
        common.say(f"Note: the recording lasts {recording.duration_s:g} s, too short for a window of MI.")
    interruptions: list[bool] = []
    with stop_on_signals(lambda: interruptions.append(True)):
        destination = Destination(out, origin, record, remembering="if_better")
        outcomes, reached_s = run_on_all_cores(
            analyses, file, recording, destination, lambda: bool(interruptions)
        )
    common.print_outcome(outcomes)
    if interruptions:
        common.say(f"Stopped at {reached_s:.0f} s of {recording.duration_s:.0f} s.")
        raise Exit(130)
