"""The top of the page: what was recorded, and what to bear in mind."""

from pathlib import PureWindowsPath

from rtcfc.report.clock import as_text
from rtcfc.report.measures.caveats import warnings_of
from rtcfc.report.pages import Page
from rtcfc.report.subject import Subject
from rtcfc.report.tables import duration
from rtcfc.run_folder import Run
from rtcfc.version import __version__


def title(run: Run) -> str:
    names = filter(None, [run.config.animal, run.path.resolve().name])
    return "Coupling report: " + ", ".join(dict.fromkeys(names))


def origin(run: Run) -> dict[str, str]:
    source = run.description["source"]
    name = PureWindowsPath(str(source["file"])).name if source.get("file") else source.get("stream")
    started = str(run.description.get("start_time", ""))[:16].replace("T", " ")
    facts = {"Animal": run.config.animal} if run.config.animal else {}
    return facts | {
        "Source": str(name or (run.layout.source.name if run.layout else "none")),
        "Rig": run.config.rig,
        "Analysed" if source.get("file") else "Started": f"{started} UTC",
        "Report by": f"rtcfc {__version__}",
    }


def add(page: Page, subject: Subject) -> None:
    run, layout, channels = subject.run, subject.scope.layout, subject.scope.channels
    n_neural = len(layout.neural)
    page.facts |= {
        "Length": duration(subject.logs.duration_s),
        "Rate": f"{layout.source.rate_hz:g} Hz",
        "Channels" if len(channels) == n_neural else f"{len(channels)} of {n_neural} channels": ", ".join(
            channels
        ),
        "EMG": layout.emg or "none",
    }
    if clock := subject.clock:
        page.facts["Clock"] = f"{clock.text(0)} to {clock.text(subject.logs.duration_s)} {clock.zone}".strip()
        if clock.lights_on_s is not None and clock.lights_off_s is not None:
            page.facts["Lights on"] = f"{as_text(clock.lights_on_s)} to {as_text(clock.lights_off_s)}"
    if layout.source.simulated or run.description["source"].get("simulated"):
        page.warnings.append(
            "Simulated data. No animal was recorded: these numbers show what the simulator put in."
        )
    page.warnings += warnings_of(run, subject.scope.needed_channels)
    page.add(
        "run/opening", had_wrong_rate=any(event.get("kind") == "rate_mismatch" for event in run.events())
    )
