"""Says in one sentence what a rule will do. No Qt."""

from typing import Any

from rtcfc.config import Config
from rtcfc.config.rules import RuleSettings
from rtcfc.palette import pair_name
from rtcfc.ui.setup.schema import phase_name

_STATES = {"active_wake": "active waking", "quiet_wake": "quiet waking", "nrem": "NREM", "rem": "REM"}
_PHASES = {"rising": "rising flank", "falling": "falling flank"}
_CONDITIONS = {
    "from_time": "from {}",
    "until_time": "until {}",
    "from_marker": "after the marker “{}”",
    "until_marker": "until the marker “{}”",
    "while_input": "while {} is high",
    "min_mi": "while the {pair} MI is above {}",
    "max_mi": "while the {pair} MI is below {}",
    "min_mi_percentile": "while the {pair} MI is above percentile {} of its baseline",
    "max_mi_percentile": "while the {pair} MI is below percentile {} of its baseline",
    "max_p_value": "while the {pair} MI has p ≤ {}",
    "mi_for_s": "and has been for {} s",
    "min_power_percentile": "while {power_hz} Hz power is above percentile {} of its baseline",
    "max_power_percentile": "while {power_hz} Hz power is below percentile {} of its baseline",
}
_LIMITS = {
    "veto_channel": "unless {} has one too",
    "after_bout_s": "but only {} s after the bout has ended",
    "refractory_s": "at least {} s apart",
    "max_per_minute": "at most {} a minute",
    "max_per_run": "at most {} in all",
}
_NOT_SAID = {"name", "hysteresis"}


class _Values:
    """A rule's keys. It notes which have been read, so that no key that the user set goes unmentioned."""

    def __init__(self, rule: RuleSettings) -> None:
        self._all = rule.model_dump()
        self.unread = rule.model_dump(exclude_defaults=True, exclude=_NOT_SAID)

    def __getitem__(self, key: str) -> Any:
        self.skip(key)
        return self._all.get(key)

    def skip(self, key: str) -> None:
        self.unread.pop(key, None)

    def text(self, key: str) -> str:
        value = self[key]
        if isinstance(value, tuple):
            return ("-" if key.endswith("_hz") else ", ").join(map(_text, value))
        return _text(value)


def describe(config: Config) -> str:
    """What will be done to one animal."""
    if config.yoked_to:
        return f"Gets a stimulus whenever {config.yoked_to} does, whatever its own state."
    sentences = [describe_rule(rule, config) for rule in config.rules]
    return " ".join(sentences) or "Shows and logs the states and the coupling. Nothing is stimulated."


def describe_rule(rule: RuleSettings, config: Config) -> str:
    values = _Values(rule)
    pair = pair_name(values["pair"] or next(iter(config.pairs)))
    power_hz = values.text("power_hz")
    phrases = _state(values)
    for key, phrase in _CONDITIONS.items():
        if key in values.unread:
            phrases.append(phrase.format(values.text(key), pair=pair, power_hz=power_hz))
    phrases.append(_action(values, config))
    for key, phrase in _LIMITS.items():
        if key in values.unread:
            phrases.append(phrase.format(values.text(key)))
    clauses = [", ".join(phrases)]
    if share := values["sham_fraction"]:
        unit = f"{values.text('block_s')} s block" if values["sham_per"] == "block" else values["sham_per"]
        clauses.append(f"{share:.0%} of the {unit}s are sham")
    if values["alert"] and rule.stimulates:
        clauses.append("it also raises an alert")
    values.skip("channel")
    if values.unread:
        clauses.append(", ".join(f"{key} = {values.text(key)}" for key in list(values.unread)))
    sentence = "; ".join(clauses)
    return f"{sentence[0].upper()}{sentence[1:]}."


def _state(values: _Values) -> list[str]:
    if not values["state"]:
        return ["in any state"]
    states = " or ".join(_STATES[state] for state in values["state"])
    return [f"after {values.text('for_s')} s of {states}" if values["for_s"] else f"in {states}"]


def _action(values: _Values, config: Config) -> str:
    if values["hold"]:
        what = "stay on" if values["hold"] == "steady" else "pulse"
        return f"the output will {what} for as long as that lasts, up to {values.text('max_hold_s')} s"
    what = _stimulus(values, config)
    where = f" on {values['channel']}" if values["channel"] else ""
    if values["burst_hz"]:
        return f"{what} in each {values.text('burst_hz')} Hz burst of {values.text('burst_sd')} SD{where}"
    if values["phase_deg"] is not None:
        phases = values["phase_deg"] if isinstance(values["phase_deg"], tuple) else [values["phase_deg"]]
        pair = config.pairs.get(values["pair"] or "")
        low_hz, high_hz = values["phase_hz"] or (pair.phase_hz if pair else (6, 12))
        cycle = "each strong" if values["min_amplitude_percentile"] else "each"
        return (
            f"{what} at {' or '.join(map(_phase, phases))} of {cycle} {low_hz:g}-{high_hz:g} Hz cycle{where}"
        )
    if values["every_s"]:
        return f"{what} every {values.text('every_s')} s"
    return f"{what} once"


def _stimulus(values: _Values, config: Config) -> str:
    if "outputs" in values.unread and not values.unread["outputs"]:
        values.skip("outputs")
        return "an alert is raised" if values["alert"] else "a trigger is logged, and not sent,"
    serial = config.serial
    if serial is None:
        return "a trigger is sent"
    pulse_ms = values["pulse_ms"] or serial.pulse_ms
    n_pulses = values["n_pulses"] or serial.n_pulses
    if n_pulses == 1:
        return f"a pulse of {pulse_ms:g} ms is sent"
    period_ms = values["period_ms"] or serial.period_ms
    return f"{n_pulses} pulses of {pulse_ms:g} ms, {period_ms:g} ms apart, are sent"


def _phase(phase: float | str) -> str:
    if phase == "random":
        return "a random phase"
    name = phase_name(phase)
    return f"the {_PHASES.get(name, name)}" if name else f"{phase:g}°"


def _text(value: object) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)
