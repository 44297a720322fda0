"""The methods of the closed loop: what each rule asked for, and what became of its triggers."""

from collections import Counter
from collections.abc import Sequence

from rtcfc.config.outputs import SerialSettings
from rtcfc.config.rules import RuleSettings
from rtcfc.palette import band_name, pair_name
from rtcfc.report.analyses.trace import THETA_HZ
from rtcfc.report.drawing import NAMES
from rtcfc.report.stimuli import Stimuli
from rtcfc.run_folder import Run
from rtcfc.run_folder.columns import events_but_triggers
from rtcfc_streams.text import listed

_UNTOLD = {"name", "alert", "notify", "outputs", "pin"}
_IN_WORDS = {
    *("channel", "state", "for_s", "pair", "power_hz", "baseline_s", "hysteresis", "pause_after_s"),
    *("phase_deg", "phase_hz", "min_amplitude_percentile", "max_error_deg"),
    *("burst_hz", "burst_sd", "burst_ms", "veto_channel"),
    *("sham_fraction", "sham_per", "block_s"),
    *("pulse_ms", "n_pulses", "period_ms"),
}
_POWER_LIMITS = {
    "min_power_percentile": "above percentile {:g} of its baseline",
    "max_power_percentile": "below percentile {:g} of its baseline",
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
    "block_pause_s": "a pause of {:g} s followed each block",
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


def sentences(run: Run, stimuli: Sequence[Stimuli]) -> list[str]:
    config, told = run.config, []
    for rule in config.rules:
        counts = Counter({each.outcome: len(each.starts_s) for each in stimuli if each.rule == rule})
        if config.yoked_to:
            told.append(
                f"This yoked control got a stimulus whenever “{rule.name}” gave {config.yoked_to} one."
            )
        else:
            told += [*_conditions(run, rule), *_timing(run, rule), *_others(run, rule)]
        told.append(_outcomes(rule, counts))
        if counts["sent"] and (serial := config.serial_for(rule)) and rule.hold != "steady":
            told.append(f"On the serial output, “{rule.name}” gave {_pulses(rule, serial)}.")
    if told and (delay_ms := config.triggers.device_delay_ms):
        told.append(f"Outputs left {delay_ms:g} ms early, to allow for the stimulator.")
    if told and config.blind:
        told.append("During the run, no display told real stimuli from shams.")
    if any(each.outcome in ("sent", "sham") for each in stimuli):
        told += _blanking(run)
    return told


def _pulses(rule: RuleSettings, serial: SerialSettings) -> str:
    if rule.hold:
        return f"a pulse of {serial.pulse_ms:g} ms every {serial.period_ms:g} ms"
    if serial.n_pulses > 1:
        return (
            f"trains of {serial.n_pulses} pulses of {serial.pulse_ms:g} ms, one every {serial.period_ms:g} ms"
        )
    return f"single pulses of {serial.pulse_ms:g} ms"


def _blanking(run: Run) -> list[str]:
    told = []
    if blank_ms := run.config.triggers.blank_ms:
        told.append(f"The {blank_ms:g} ms from each stimulus, real or sham, were blanked and masked.")
    newest = {
        event.get("rule"): event
        for event in events_but_triggers(run)
        if "stimulus_artefact" in (event["type"], event.get("kind")) and event.get("blank_ms", 0) > blank_ms
    }
    cure = "which was blanked and masked from then on" if run.config.mask_artefacts else "which was left in"
    for rule, event in newest.items():
        told.append(
            f"The stimuli of “{rule}” were found to leave an artefact of {event['blank_ms']:g} ms on "
            f"{listed(event.get('channels', []))}, {cure}."
        )
    return told


def _limits(rule: RuleSettings, words: dict[str, str]) -> str:
    values = rule.model_dump(include=set(words), exclude_none=True)
    return " and ".join(words[key].format(value) for key, value in values.items())


def _conditions(run: Run, rule: RuleSettings) -> list[str]:
    conditions, hysteresis = [], f"(with {rule.hysteresis:.0%} hysteresis)"
    lasting = f" for {rule.for_s:g} s" if rule.for_s else ""
    if rule.state:
        conditions.append(
            f"the live scoring had shown {' or '.join(NAMES[each] for each in rule.state)}{lasting}"
        )
    if limits := _limits(rule, _MI_LIMITS):
        pairs = run.layout.pairs if run.layout else ()
        name = pair_name(rule.pair or (pairs[0].name if pairs else ""))
        conditions.append(f"the {name} MI was {limits} {hysteresis}")
    if rule.power_hz:
        conditions.append(
            f"the recent power at {band_name(rule.power_hz)} was {_limits(rule, _POWER_LIMITS)} {hysteresis}"
        )
    when = f"while {' and '.join(conditions)}" if conditions else "in any state"
    if rule.for_s and not rule.state:
        when += f", after {rule.for_s:g} s of that"
    channel = "" if rule.channel is None else f" on {rule.channel}"
    told = [f"The rule “{rule.name}”{channel} applied {when}."]
    if rule.uses_percentiles or rule.power_hz:
        told.append(
            f"The baseline was the first {rule.baseline_s:g} s{' in that state' if rule.state else ''}."
        )
    # Runs from before histograms were logged also fed their rules the MI of stimulated signal.
    if rule.uses_mi and rule.stimulates and run.has_histograms:
        told.append(
            f"The MI for “{rule.name}” came only from signal that no stimulus had touched; dense stimulation "
            f"paused for a new one after {rule.pause_after_s or run.config.window_s:g} s."
        )
    return told


def _timing(run: Run, rule: RuleSettings) -> list[str]:
    if rule.burst_hz:
        lasting = f"{rule.burst_ms:g} ms" if rule.burst_ms else "two cycles of the band's low edge"
        veto = "" if rule.veto_channel is None else f", unless {rule.veto_channel} had such a burst too"
        return [
            f"“{rule.name}” fired once in each burst at {band_name(rule.burst_hz)}, when its envelope was "
            f"{rule.burst_sd:g} SD above its usual level for {lasting}{veto}."
        ]
    if rule.phase_deg is None:
        return []
    pair = run.config.pairs.get(rule.pair or "")
    band = band_name(rule.phase_hz or (pair.phase_hz if pair else THETA_HZ))
    target = " or ".join("a random phase" if each == "random" else f"{each:g}°" for each in rule.phases)
    return [
        f"“{rule.name}” aimed at {target} of {band}, forecast by a linear predictor, in cycles whose "
        f"amplitude was above percentile {rule.min_amplitude_percentile:g} of the recent signal, and "
        f"only while the forecast's error was under {rule.max_error_deg:g}°."
    ]


def _others(run: Run, rule: RuleSettings) -> list[str]:
    settings = rule.model_dump(
        exclude_defaults=True, exclude={*_UNTOLD, *_IN_WORDS, *_MI_LIMITS, *_POWER_LIMITS}
    )
    others = [_OTHERS.get(key, key + " = {}").format(value) for key, value in settings.items()]
    seed = f"(seed {run.config.triggers.seed})"
    if rule.sham_per == "block":
        others.append(f"one of each two adjacent blocks of {rule.block_s:g} s was drawn as sham {seed}")
        if len(rule.phases) > 1:
            others.append("the phases took turns, each with its own shams")
    elif rule.sham_fraction:
        unit = "bout" if rule.hold else rule.sham_per
        others.append(f"{rule.sham_fraction:.0%} of {unit}s were drawn as shams {seed}")
    return [f"For “{rule.name}”, {'; '.join(others)}."] if others else []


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
