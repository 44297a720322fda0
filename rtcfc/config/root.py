"""The configuration: every key has a default and carries its unit."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationError, field_validator, model_validator

from rtcfc.arrays import Band
from rtcfc.config.animals import Animals, chosen_tables, laid_over
from rtcfc.config.base import BandSetting, Channel, Settings
from rtcfc.config.outputs import LslSettings, MqttSettings, SerialSettings
from rtcfc.config.rules import Rules, RuleSettings, TriggerSettings
from rtcfc.config.states import StateSettings
from rtcfc.config.times import TimeOfDay
from rtcfc_streams.text import nearest

PRESETS: dict[str, tuple[Band, Band]] = {
    "theta_gamma": ((6, 12), (60, 100)),
    "theta_hfo": ((6, 12), (120, 160)),
    "theta_low_gamma": ((6, 12), (30, 60)),  # Tort 2008, Scheffer-Teixeira 2012
    "mouse_theta_gamma": ((4, 12), (40, 100)),  # Scheffzük 2011
    "mouse_theta_hfo": ((4, 12), (120, 160)),
    "striatal_theta_gamma": ((3, 8), (80, 120)),  # Tort 2008
    "delta_gamma": ((2, 4), (60, 100)),  # López-Azcárate 2013
    "delta_hfo": ((2, 4), (120, 160)),
}
DEFAULT_PAIRS = ("theta_gamma", "theta_hfo")
MIN_CYCLES_PER_WINDOW = 5
MIN_FREQUENCY_HZ = 0.5


class PairSettings(Settings):
    phase_hz: BandSetting
    amplitude_hz: BandSetting
    phase_channel: Channel | None = None
    """Takes the phase from this site for every amplitude channel."""
    amplitude_channels: tuple[Channel, ...] | None = None
    enabled: bool = True

    @model_validator(mode="after")
    def _check_bands(self) -> Self:
        if self.phase_hz[0] < MIN_FREQUENCY_HZ:
            raise ValueError(f"phase_hz starts below {MIN_FREQUENCY_HZ} Hz. Raise its low edge")
        if self.amplitude_hz[0] < self.phase_hz[1]:
            raise ValueError("amplitude_hz must lie above phase_hz. Are the two swapped?")
        return self


class DerivedSettings(Settings):
    """A `[derived.NAME]` table: a new channel, which is used like any other."""

    channel: Channel
    minus: tuple[Channel, ...] = ()
    """The mean of these channels is taken off. One gives a bipolar channel, and all a common average."""
    invert: bool = False

    @field_validator("minus", mode="before")
    @classmethod
    def _take_one_as_a_list(cls, minus: Any) -> Any:
        return [minus] if isinstance(minus, str | int) else minus


class SynchronySettings(Settings):
    sites: Annotated[tuple[tuple[Channel, Channel], ...], Field(max_length=1000)] | None = None
    """By default none, unless there are exactly two channels."""
    band_hz: BandSetting = (6, 12)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if self.band_hz[0] < MIN_FREQUENCY_HZ:
            raise ValueError(f"band_hz starts below {MIN_FREQUENCY_HZ} Hz. Raise its low edge")
        return self


class Config(Settings):
    """All settings. `Config()` holds the defaults, and `load_config` reads a TOML file."""

    rig: Annotated[str, Field(min_length=1, max_length=100)] = "rig1"
    animal: Annotated[str, Field(min_length=1, max_length=100)] | None = None
    """Names the animal in the run. A live run starts from what its last run learnt."""
    yoked_to: str | None = None
    """Another of the animals. This one then gets a stimulus whenever that one does, and has no rule."""
    blind: bool = False
    """No screen tells real stimuli from shams, or shows their effect. The run folder and the report do."""
    window_s: Annotated[float, Field(gt=0, le=600)] = 10.0
    hop_s: Annotated[float, Field(ge=0.01, le=1)] = 0.1
    min_valid_fraction: Annotated[float, Field(gt=0, le=1)] = 0.7

    stream: str | None = None
    emg_stream: str | None = None
    """A second LSL stream that carries the EMG."""
    marker_streams: tuple[str, ...] | None = None
    """By default, every marker stream in reach."""
    rate_hz: Annotated[float, Field(gt=0)] | None = None
    """For files that store none."""
    channels: Annotated[tuple[Channel, ...], Field(min_length=1)] | None = None
    emg: Channel | None = None
    """By default the channel with EMG in its name; "none" to do without."""
    auxiliary: tuple[Channel, ...] = ()
    """Carried along unfiltered, such as running speed."""
    channel_order: tuple[Channel, ...] | None = None
    """From the top of a probe to its tip, for the depth profile."""
    mains_hz: Literal["auto", "off", 50, 60] = "auto"
    mask_artefacts: bool = True
    seed: Annotated[int, Field(ge=0)] = 0
    """Of the surrogates behind the p-values."""
    new_folder_at: TimeOfDay | None = None
    """A live run starts a new run folder each day at this time, such as 07:00."""
    daily_message_at: TimeOfDay | None = None
    """When the services for alarms get a daily summary. By default at `new_folder_at`."""
    compact_tables: bool = True
    """Store the run of a large probe compactly. Its coupling.csv then has only every tenth second."""

    derived: dict[Annotated[str, Field(pattern=r"\S")], DerivedSettings] = Field(default={})
    pairs: dict[str, PairSettings] = Field(default={}, validate_default=True, max_length=32)
    states: StateSettings = StateSettings()
    synchrony: SynchronySettings = SynchronySettings()
    rules: Rules = ()
    triggers: TriggerSettings = TriggerSettings()
    mqtt: MqttSettings = MqttSettings()
    serial: SerialSettings | None = None
    lsl: LslSettings = LslSettings()
    animals: Animals = ()
    """Each is a name, its channels, and any other key that concerns one animal. See `by_animal`."""

    @field_validator("pairs", mode="before")
    @classmethod
    def _fill_in_presets(cls, pairs: Any) -> Any:
        if not isinstance(pairs, dict):
            return pairs
        filled: dict[str, Any] = {name: {} for name in DEFAULT_PAIRS} | pairs
        for name, table in filled.items():
            if isinstance(table, dict) and name in PRESETS:
                filled[name] = dict(zip(("phase_hz", "amplitude_hz"), PRESETS[name], strict=True)) | table
            elif table == {}:
                raise ValueError(
                    f"{name!r} is not a preset, so it needs phase_hz and amplitude_hz. "
                    + nearest(name, list(PRESETS))
                )
        return filled

    @model_validator(mode="after")
    def _check_timing(self) -> Self:
        if not math.isclose(self.hop_s * self.hops_per_second, 1):
            raise ValueError(
                f"hop_s = {self.hop_s:g} does not divide a second. Use 0.05, 0.1, 0.25, 0.5 or 1"
            )
        if not math.isclose(self.hops_per_window, self.window_s * self.hops_per_second):
            raise ValueError(f"window_s = {self.window_s:g} must be a multiple of hop_s = {self.hop_s:g}")
        for name, pair in self.pairs.items():
            shortest_s = MIN_CYCLES_PER_WINDOW / pair.phase_hz[0]
            if pair.enabled and self.window_s < shortest_s:
                raise ValueError(
                    f"window_s = {self.window_s:g} holds fewer than {MIN_CYCLES_PER_WINDOW} cycles of the "
                    f"phase band of {name}. Use a window of {math.ceil(shortest_s)} s or more"
                )
        return self

    @model_validator(mode="after")
    def _check_animals(self) -> Self:
        for name, config in self.by_animal().items():
            if name and config.channels is None:
                raise ValueError(f'animal {name!r} needs its channels, as in channels = ["EEG09", "EMG09"]')
        return self

    @model_validator(mode="after")
    def _check_stimulator(self) -> Self:
        for rule in () if self.animals else self.rules:
            if serial := self.serial_for(rule):
                serial.pin_for(None)
                has_several_pulses = rule.hold == "pulsed" or serial.n_pulses > 1
                if has_several_pulses and serial.period_ms <= serial.pulse_ms:
                    raise ValueError(
                        f"rule {rule.name!r} gives several pulses, so period_ms must exceed pulse_ms"
                    )
        return self

    def serial_for(self, rule: RuleSettings) -> SerialSettings | None:
        """[serial] with the rule's own pin and pulses, or None if the rule does not drive it."""
        return rule.applied_to(self.serial) if self.serial and rule.may_use_serial else None

    @property
    def input_names(self) -> tuple[str, ...]:
        """The digital inputs, or the channels that serve as such, which the closed loop reads."""
        names = [self.triggers.loopback_input, *(rule.while_input for rule in self.rules)]
        return tuple(dict.fromkeys(filter(None, names)))

    def by_animal(self) -> dict[str, "Config"]:
        """An ordinary configuration for each animal, by name. Without `animals`, this one under ""."""
        if not self.animals:
            return {"": self}
        whole = self.model_dump()
        configs = {}
        for table in chosen_tables(whole):
            try:
                configs[table["name"]] = Config.model_validate(laid_over(whole, table))
            except ValidationError as error:
                place = ("animals", whole["animals"].index(table))
                problems: list[Any] = [each | {"loc": (*place, *each["loc"])} for each in error.errors()]
                raise ValidationError.from_exception_data(error.title, problems, hide_input=True) from None
        return configs

    @property
    def hops_per_second(self) -> int:
        return round(1 / self.hop_s)

    @property
    def hops_per_window(self) -> int:
        return round(self.window_s * self.hops_per_second)

    @property
    def whole_window_s(self) -> int:
        """The window of the measures that move a second at a time."""
        return max(1, self.hops_per_window // self.hops_per_second)
