"""The methods of the closed loop: what each rule asked for, and what became of its triggers."""

from collections import Counter, defaultdict

from rtcfc.config.rules import RuleSettings
from rtcfc.engine.names import name_some
from rtcfc.palette import band_name, pair_name
from rtcfc.report.analyses.trace import THETA_HZ
from rtcfc.report.drawing import NAMES
from rtcfc.run_folder import Run

_UNTOLD = {"name", "alert", "notify", "outputs", "pin"}
_IN_WORDS = {
    "channel",
    "state",
    "for_s",
    "pair",
    "phase_deg",
    "phase_hz",
    "min_amplitude_percentile",
    "max_error_deg",
    "baseline_s",
    "hysteresis",
    "pause_after_s",
    "sham_fraction",
    "sham_per",
}
_MI_LIMITS = {
    "min_mi": "at least {:g}",
    "max_mi": "at most {:g}",
    "min_mi_percentile": "above percentile {:g} of its baseline",
    "max_mi_percentile": "below percentile {:g} of its baseline",
    "max_p_value": "significant at p ≤ {:g}",
}
_OTHERS = {
    "wait_if_changed": "it fired even while the phase band was unlike its past",
    "mi_for_s": "the MI had to qualify for {:g} s",
    "every_s": "triggers came every {:g} s",
    "lead_ms": "they were decided {:g} ms ahead",
    "refractory_s": "they were at least {:g} s apart",
    "max_per_minute": "there were at most {} a minute",
    "max_per_run": "there were at most {} in the run",
    "hold": "the output was held on ({})",
    "max_hold_s": "for at most {:g} s in a bout",
    "after_bout_s": "as a control, stimuli were withheld in the bout and given {:g} s after its end",
    "from_marker": "the rule began at the marker “{}”",
    "until_marker": "the rule ended at the marker “{}”",
    "while_input": "the input {} had to be high",
    "from_time": "the rule applied from {}",
    "until_time": "the rule applied until {}",
}
"""A setting that is not named here is listed by its key, so that none goes unsaid."""
_OUTCOMES = {
    "sent": "sent",
    "sham": "withheld as shams",
    "dry_run": "only logged, in a dry run",
    "expired": "dropped as too late",
}


def sentences(run: Run) -> list[str]:
    outcomes: dict[str, Counter[str]] = defaultdict(Counter)
    for row in run.rows("triggers"):
        outcomes[row.get("rule", "")][row.get("outcome", "")] += 1
    told = [
        text
        for rule in run.config.rules
        for text in (*_rule(run, rule), _outcomes(rule, outcomes[rule.name]))
    ]
    if delay_ms := run.config.triggers.device_delay_ms * bool(told):
        told.append(f"Outputs left {delay_ms:g} ms early, to allow for the stimulator.")
    has_sent, has_shams = (
        any(counts[outcome] for counts in outcomes.values()) for outcome in ("sent", "sham")
    )
    if has_sent and (serial := run.config.serial):
        train = (
            f"{serial.n_pulses} pulses, {serial.period_ms:g} ms apart,"
            if serial.n_pulses > 1
            else "one pulse"
        )
        told.append(f"On the serial output, a trigger gave {train} of {serial.pulse_ms:g} ms.")
    return told + (_blanking(run) if has_sent or has_shams else [])


def _blanking(run: Run) -> list[str]:
    blank_ms = run.config.triggers.blank_ms
    told = [f"The {blank_ms:g} ms from each stimulus, real or sham, were blanked and masked."] * bool(
        blank_ms
    )
    newest = {
        event.get("rule"): event
        for event in run.events()
        if "stimulus_artefact" in (event["type"], event.get("kind")) and event.get("blank_ms", 0) > blank_ms
    }
    for rule, event in newest.items():
        cure = (
            "which was blanked and masked from then on" if run.config.mask_artefacts else "which was left in"
        )
        told.append(
            f"The stimuli of “{rule}” were found to leave an artefact of {event['blank_ms']:g} ms on "
            f"{name_some(event.get('channels', []))}, {cure}."
        )
    return told


def _rule(run: Run, rule: RuleSettings) -> list[str]:
    conditions = []
    if rule.state:
        held = f" for {rule.for_s:g} s" * bool(rule.for_s)
        conditions.append(
            f"the live scoring had shown {' or '.join(NAMES[each] for each in rule.state)}{held}"
        )
    if limits := [
        text.format(value) for key, text in _MI_LIMITS.items() if (value := getattr(rule, key)) is not None
    ]:
        pairs = run.layout.pairs if run.layout else ()
        name = pair_name(rule.pair or (pairs[0].name if pairs else ""))
        baseline = f"; the baseline was the first {rule.baseline_s:g} s" * rule.uses_percentiles
        conditions.append(
            f"the {name} MI was {' and '.join(limits)} (with {rule.hysteresis:.0%} hysteresis{baseline})"
        )
    when = f"while {' and '.join(conditions)}" if conditions else "in any state"
    when += f", after {rule.for_s:g} s of that" * bool(rule.for_s and not rule.state)
    channel = "" if rule.channel is None else f" on {rule.channel}"
    told = [f"The rule “{rule.name}”{channel} applied {when}."]
    # Runs from before histograms were logged also fed their rules the MI of stimulated signal.
    if rule.uses_mi and rule.stimulates and run.has_histograms:
        told.append(
            f"The MI for “{rule.name}” came only from signal that no stimulus had touched; dense stimulation "
            f"paused for a new one after {rule.pause_after_s or run.config.window_s:g} s."
        )
    if rule.phase_deg is not None:
        pair = run.config.pairs.get(rule.pair or "")
        band = band_name(rule.phase_hz or (pair.phase_hz if pair else THETA_HZ))
        target = " or ".join("a random phase" if each == "random" else f"{each:g}°" for each in rule.phases)
        told.append(
            f"“{rule.name}” aimed at {target} of {band}, forecast by a linear predictor, in cycles whose "
            f"amplitude was above percentile {rule.min_amplitude_percentile:g} of the recent signal, and "
            f"only while the forecast's error was under {rule.max_error_deg:g}°."
        )
    settings = rule.model_dump(exclude_defaults=True, exclude={*_UNTOLD, *_IN_WORDS, *_MI_LIMITS})
    others = [_OTHERS.get(key, key + " = {}").format(value) for key, value in settings.items()]
    if rule.sham_fraction:
        others.append(
            f"{rule.sham_fraction:.0%} of {rule.sham_per}s were drawn as shams (seed "
            f"{run.config.triggers.seed})"
        )
    return told + [f"For “{rule.name}”, {'; '.join(others)}."] * bool(others)


def _outcomes(rule: RuleSettings, counts: Counter[str]) -> str:
    if not counts:
        return f"“{rule.name}” never fired."
    parts = [
        f"{n} {'was' if n == 1 else 'were'} {_OUTCOMES.get(outcome, outcome)}"
        for outcome, n in counts.most_common()
    ]
    return f"Of the triggers of “{rule.name}”, {', '.join(parts)}" + (
        "." if counts["sent"] else "; none was sent."
    )
