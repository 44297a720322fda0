"""The methods and references that end the page. The words are in `templates/run/methods.html`."""

from rtcfc.engine.coupling.significance import N_SURROGATES
from rtcfc.engine.dsp.filters import HIGH_PASS_HZ
from rtcfc.events.histogram import N_BINS
from rtcfc.report import timeline
from rtcfc.report.pages import Page
from rtcfc.report.sections import rule_methods
from rtcfc.report.subject import Subject

_FEATURES = {
    "delta_db": "delta power",
    "theta_delta_db": "the ratio of theta to delta",
    "sigma_db": "sigma power",
    "theta_peak_hz": "theta's frequency",
    "gamma_db": "gamma power",
    "hfo_mi_log10": "the theta-HFO MI",
}


def add(page: Page, subject: Subject) -> None:
    run = subject.run
    scored_by = next(run.rows("states"), {})
    notes = run.description["source"].get("notes")
    faults = {span.fault for spans in (subject.logs.untrusted or {}).values() for span in spans}
    page.add(
        "run/methods",
        features=[words for key, words in _FEATURES.items() if key in scored_by],
        has_muscle_tone="emg_db" in scored_by,
        bridged=[note for note in (notes if isinstance(notes, list) else []) if "were bridged" in str(note)],
        unnoticed_s=max((fault.unnoticed_s for fault in faults), default=0),
        rule_sentences=rule_methods.sentences(run, subject.stimuli),
        high_pass_hz=HIGH_PASS_HZ,
        n_bins=N_BINS,
        n_surrogates=N_SURROGATES,
        timeline=timeline,
    )
