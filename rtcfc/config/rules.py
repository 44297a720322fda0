"""The tables of the configuration that describe rules."""

import re
from contextlib import suppress
from typing import Annotated, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from rtcfc.config.base import BandSetting, Channel, Settings
from rtcfc.config.outputs import PulseCount, PulseMs, SerialSettings
from rtcfc.config.times import TimeOfDay

MAX_RULES = 64
MAX_PHASES = 12
MAX_LEAD_MS = 200.0

OutputName = Literal["serial", "callback", "mqtt", "lsl"]
KnownState = Literal["active_wake", "quiet_wake", "nrem", "rem"]
Phase = float | Literal["random"] | None
NAMED_PHASES_DEG = {"peak": 0.0, "falling": 90.0, "trough": 180.0, "rising": -90.0}
_STATE_GROUPS = {"wake": ("active_wake", "quiet_wake"), "sleep": ("nrem", "rem")}


_LIMITS = [(f"min_{name}", f"max_{name}") for name in ("mi", "mi_percentile", "power_percentile")]
_NARROWEST_POWER_HZ = 0.5
"""Two lines of the spectrum of 4 s."""


def _as_list(value: object) -> object:
    return [value] if isinstance(value, str) else value


def _as_states(value: object) -> object:
    names = _as_list(value)
    if not isinstance(names, list | tuple):
        return names
    states: list[str] = []
    for name in names:
        word = re.sub(r"[\s-]+", "_", str(name).strip().lower())
        if word not in (*get_args(KnownState), *_STATE_GROUPS):
            choices = ", ".join((*get_args(KnownState), *_STATE_GROUPS))
            raise ValueError(f"{name!r} is not a state. Write one of {choices}")
        states += _STATE_GROUPS.get(word, [word])
    return list(dict.fromkeys(states))


def _as_phase(value: object) -> object:
    word = str(value).strip().lower()
    if value is None or word == "random":
        return value and word
    with suppress(ValueError):
        if abs(phase_deg := NAMED_PHASES_DEG[word] if word in NAMED_PHASES_DEG else float(word)) <= 360:
            return phase_deg
    raise ValueError(
        f'{value!r} is not a phase. Write "peak", "trough", "rising", "falling", "random", '
        "or degrees from -360 to 360"
    )


def _as_phases(value: object) -> object:
    """A list of one phase is that phase."""
    if not isinstance(value, list | tuple):
        return _as_phase(value)
    phases = tuple(_as_phase(each) for each in value)
    if not 1 <= len(phases) <= MAX_PHASES:
        raise ValueError(f'list from 1 to {MAX_PHASES} phases, such as ["peak", "trough"]')
    if len({each % 360 if isinstance(each, float) else each for each in phases}) < len(phases):
        raise ValueError("one phase is listed twice")
    return phases if len(phases) > 1 else phases[0]


def arm_name(phase_deg: Phase) -> str:
    """Such as "trough", "45" or "random". The one arm of a rule without a phase is "real"."""
    if phase_deg is None or phase_deg == "random":
        return phase_deg or "real"
    names = (name for name, named_deg in NAMED_PHASES_DEG.items() if (named_deg - phase_deg) % 360 == 0)
    return next(names, f"{phase_deg:g}")


def _as_hold(value: object) -> object:
    return ("steady" if value else None) if isinstance(value, bool) else value


_Listed = BeforeValidator(_as_list)
_Name = Annotated[Channel, Field(pattern=r"\S", max_length=1000)]
_Fraction = Annotated[float, Field(ge=0, le=1)]
_Percentile = Annotated[float, Field(gt=0, lt=100)]
_Seconds = Annotated[float, Field(ge=0)]


class RuleSettings(Settings):
    """Every condition is optional; all that are given must hold."""

    name: Annotated[str, Field(max_length=100)] = ""
    """By default rule1, rule2, …"""
    channel: Channel | None = None
    """By default the first channel of `pair`."""

    state: Annotated[tuple[KnownState, ...], BeforeValidator(_as_states), Field(min_length=1)] | None = None
    for_s: _Seconds = 0.0
    """Time in `state`. In a rule without a state, how long the other conditions must have held."""

    pair: str | None = None
    """By default the first pair."""
    min_mi: _Fraction | None = None
    max_mi: _Fraction | None = None
    min_mi_percentile: _Percentile | None = None
    max_mi_percentile: _Percentile | None = None
    baseline_s: Annotated[float, Field(ge=10, le=86_400)] = 600.0
    """Percentiles are of the run's first so many seconds that have a value and are spent in `state`."""
    hysteresis: Annotated[float, Field(ge=0, lt=1)] = 0.1
    """Once met, a limit on the MI or the power gives way by this fraction."""
    max_p_value: _Fraction | None = None
    mi_for_s: _Seconds = 0.0

    power_hz: BandSetting | None = None
    """A band whose power over the last 4 s must be high or low, such as 1 to 4 Hz for delta."""
    min_power_percentile: _Percentile | None = None
    """Of that power in the rule's baseline."""
    max_power_percentile: _Percentile | None = None

    phase_deg: Annotated[Phase | tuple[float | Literal["random"], ...], BeforeValidator(_as_phases)] = None
    """Several phases take turns in blocks, and each is compared with its own shams."""
    phase_hz: BandSetting | None = None
    """By default the phase band of `pair` if that is given, else 6-12 Hz."""
    min_amplitude_percentile: Annotated[float, Field(ge=0, le=95)] = 50.0
    max_error_deg: Annotated[float, Field(gt=0, le=180)] = 35.0
    wait_if_changed: bool = True
    """Waits while the phase band is unlike its past. Switch it off if a drug is meant to change the band."""
    lead_ms: Annotated[float, Field(ge=0, le=MAX_LEAD_MS)] | None = None
    """By default what the stream and the outputs are measured to need."""
    every_s: Annotated[float, Field(ge=0.1)] | None = None

    burst_hz: BandSetting | None = None
    """Fires once in each burst in this band, such as 150 to 250 Hz for ripples."""
    burst_sd: Annotated[float, Field(gt=0, le=100)] = 4.0
    """How many standard deviations above its usual level the band's envelope must be."""
    burst_ms: Annotated[float, Field(gt=0, le=5000)] | None = None
    """For how long it must have been so. By default two cycles of the band's low edge."""
    veto_channel: Channel | None = None
    """No trigger comes while this channel has such a burst too, as it would from muscle."""

    refractory_s: _Seconds | None = None
    """By default the shortest cycle of the phase band."""
    max_per_minute: Annotated[int, Field(ge=1)] | None = None
    """By default as many as there can be cycles."""
    max_per_run: Annotated[int, Field(ge=1)] | None = None

    sham_fraction: _Fraction = 0.0
    sham_per: Literal["trigger", "bout", "block"] = "trigger"
    """With "block", half of the blocks are sham, and the effect of the stimuli is estimated as they run."""
    block_s: Annotated[float, Field(ge=1, le=600)] = 2.0
    """How long each real or sham block lasts. An effect that outlasts its block reads too small."""
    block_pause_s: Annotated[float, Field(ge=0, le=600)] = 0.0
    """Time without triggers after each block, in which its effect can fade."""
    outputs: Annotated[tuple[OutputName, ...], _Listed] | None = None
    """By default all that are set up. If the first cannot take a trigger, it expires."""
    alert: Annotated[str, Field(max_length=1000)] | None = None
    """Raised at the first trigger each time that the rule becomes true, armed or not."""
    notify: bool = False
    """Makes `alert` an alarm, which is sent to a person."""

    pause_after_s: Annotated[float, Field(ge=1, le=3600)] | None = None
    """How long an MI or a power stands while stimuli keep it from being measured. By default `window_s`."""
    hold: Annotated[Literal["steady", "pulsed"] | None, BeforeValidator(_as_hold)] = None
    """Keeps the output on, or pulsing, for as long as the rule is true."""
    max_hold_s: Annotated[float, Field(ge=0.1, le=3600)] = 300.0
    """In one bout."""
    after_bout_s: Annotated[float, Field(ge=0, le=86_400)] | None = None
    """Sends nothing in the bout, and the same stimulation this long after its end."""
    pin: int | None = None
    pulse_ms: PulseMs | None = None
    n_pulses: PulseCount | None = None
    period_ms: PulseMs | None = None
    """These four are by default those of [serial]."""

    from_marker: _Name | None = None
    until_marker: _Name | None = None
    while_input: _Name | None = None
    """A digital input of the rig, or a channel that carries a TTL level."""
    from_time: TimeOfDay | None = None
    until_time: TimeOfDay | None = None

    @model_validator(mode="after")
    def _check_experiment(self) -> Self:
        if self.hold and (self.phase_deg, self.every_s) != (None, None):
            raise ValueError("hold keeps the output on, so it goes with neither phase_deg nor every_s")
        if self.hold and self.outputs and self.outputs[0] != "serial":
            raise ValueError('only the serial output can hold. Put "serial" first in outputs')
        if self.from_time and self.from_time == self.until_time:
            raise ValueError("from_time and until_time are the same. For the whole day, leave both out")
        if self.after_bout_s is not None and not (self.state or self.uses_mi or self.power_hz):
            raise ValueError('after_bout_s needs a bout that can end. Add a condition such as state = "rem"')
        return self

    @model_validator(mode="after")
    def _check_power(self) -> Self:
        has_limit = (self.min_power_percentile, self.max_power_percentile) != (None, None)
        if has_limit and not self.power_hz:
            raise ValueError("a percentile of power needs its band, as in power_hz = [1, 4]")
        if self.power_hz and not has_limit:
            raise ValueError("power_hz needs min_power_percentile or max_power_percentile")
        if self.power_hz and self.power_hz[1] - self.power_hz[0] < _NARROWEST_POWER_HZ:
            raise ValueError(f"power_hz is too narrow. Make it at least {_NARROWEST_POWER_HZ:g} Hz wide")
        return self

    @model_validator(mode="after")
    def _check_burst(self) -> Self:
        if self.burst_hz and (self.phase_deg, self.every_s, self.hold) != (None, None, None):
            raise ValueError("burst_hz fires on bursts, so it goes with none of phase_deg, every_s and hold")
        if not self.burst_hz and (self.burst_ms, self.veto_channel) != (None, None):
            raise ValueError("burst_ms and veto_channel need a band, as in burst_hz = [150, 250]")
        return self

    @property
    def needs_every_sample(self) -> bool:
        """Whether the signal itself says when it fires, so that the rig must send small blocks."""
        return self.phase_deg is not None or self.burst_hz is not None

    @model_validator(mode="before")
    @classmethod
    def _complete_blocks(cls, keys: object) -> object:
        """Several phases imply blocks, and blocks imply that half are sham."""
        if not isinstance(keys, dict):
            return keys
        if isinstance(phases := keys.get("phase_deg"), list | tuple) and len(phases) > 1:
            keys = {"sham_per": "block"} | keys
        if keys.get("sham_per") == "block" and not keys.get("sham_fraction"):
            keys = keys | {"sham_fraction": 0.5}
        return keys

    @model_validator(mode="after")
    def _check_blocks(self) -> Self:
        if self.sham_per != "block":
            if len(self.phases) > 1:
                raise ValueError('several phases take turns in blocks. Set sham_per = "block"')
            if self.block_pause_s or self.block_s != RuleSettings.model_fields["block_s"].default:
                raise ValueError('block_s and block_pause_s need sham_per = "block"')
            return self
        if self.sham_fraction != 0.5:
            raise ValueError('with sham_per = "block" half of the blocks are sham. Leave sham_fraction out')
        if self.hold or self.after_bout_s is not None:
            raise ValueError('hold and after_bout_s take a whole bout. Set sham_per = "bout"')
        if self.every_s and self.every_s > self.block_s / 2:
            raise ValueError(f"each block needs two triggers. Set block_s to {2 * self.every_s:g} or more")
        return self

    @property
    def phases(self) -> tuple[Phase, ...]:
        """One for each arm."""
        return self.phase_deg if isinstance(self.phase_deg, tuple) else (self.phase_deg,)

    @property
    def stimulates(self) -> bool:
        return self.outputs != ()

    @property
    def may_use_serial(self) -> bool:
        return self.outputs is None or "serial" in self.outputs

    def applied_to(self, serial: SerialSettings) -> SerialSettings:
        """`serial` with this rule's own pin and pulses."""
        own = self.model_dump(include={"pin", "pulse_ms", "n_pulses", "period_ms"}, exclude_none=True)
        return serial.model_copy(update=own)

    @model_validator(mode="after")
    def _check_notify(self) -> Self:
        if self.notify and not self.alert:
            raise ValueError('notify needs the words to send. Add a line such as alert = "REM has begun"')
        return self

    @model_validator(mode="after")
    def _check_conditions(self) -> Self:
        for limit in ("min_mi", "max_mi"):
            if None not in (getattr(self, limit), getattr(self, f"{limit}_percentile")):
                raise ValueError(f"give {limit} or {limit}_percentile, not both")
        for low, high in _LIMITS:
            limits = getattr(self, low), getattr(self, high)
            if None not in limits and limits[0] >= limits[1]:
                raise ValueError(f"{low} must be below {high}, or the rule can never be true")
        if self.mi_for_s and not self.uses_mi:
            raise ValueError("mi_for_s needs a condition on the MI, such as min_mi")
        if self.phase_deg is not None and self.every_s is not None:
            raise ValueError("every_s is for rules without phase_deg. Space these out with refractory_s")
        if self.outputs and len(set(self.outputs)) < len(self.outputs):
            raise ValueError("outputs names one output twice")
        return self

    @property
    def uses_percentiles(self) -> bool:
        return self.min_mi_percentile is not None or self.max_mi_percentile is not None

    @property
    def uses_mi(self) -> bool:
        return self.uses_percentiles or (self.min_mi, self.max_mi, self.max_p_value) != (None, None, None)


def _named(rules: tuple[RuleSettings, ...]) -> tuple[RuleSettings, ...]:
    names = [rule.name or f"rule{number}" for number, rule in enumerate(rules, 1)]
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"two rules are called {name!r}. Give each its own name")
    return tuple(rule.model_copy(update={"name": name}) for rule, name in zip(rules, names, strict=True))


Rules = Annotated[tuple[RuleSettings, ...], Field(max_length=MAX_RULES), AfterValidator(_named)]


class TriggerSettings(Settings):
    """What holds for every rule."""

    seed: Annotated[int, Field(ge=0)] = 0
    """Of the sham draws and the random phases. If it is not given, a live run draws its own."""
    device_delay_ms: Annotated[float, Field(ge=0, le=MAX_LEAD_MS)] = 0.0
    """From the output leaving to the stimulus showing in the stream. Outputs leave this much earlier."""
    max_late_ms: Annotated[float, Field(gt=0, le=100)] = 10.0
    """A phase-locked trigger that cannot leave within this of its time expires."""
    max_lag_ms: Annotated[float, Field(gt=0, le=5000)] = 500.0
    """Older signal is stale. Also how late a trigger without a phase may leave."""
    blank_ms: Annotated[float, Field(ge=0, le=10_000)] = 0.0
    """How much signal to ignore from the start of each stimulus, real or sham."""
    loopback_input: _Name | None = None
    """The digital input or the channel that the stimulator is wired back to."""
    input_threshold: float | None = None
    """Above this, a channel that serves as an input is high. By default 1.5 for volts, else 0.5."""
