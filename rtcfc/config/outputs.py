"""The tables of the configuration that describe outputs."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, Self
from urllib.parse import unquote, urlsplit

from pydantic import BeforeValidator, ConfigDict, Field, field_validator, model_validator

from rtcfc.config.base import Settings
from rtcfc_streams.errors import InputError

EMBEDDED = "embedded"
PASSWORD_VARIABLE = "RTCFC_MQTT_PASSWORD"
USERNAME_VARIABLE = "RTCFC_MQTT_USERNAME"
PINS = {"plain": range(1), "arduino": range(2, 13), "pulse_pal": range(1, 5)}
"""An Arduino talks on pins 0 and 1, and blinks pin 13 as it starts."""
_DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_WHERE_PASSWORDS_GO = (
    "it would be saved with every run. "
    f"Take it out, and put it in the environment variable {PASSWORD_VARIABLE}"
)


class BrokerAddress(NamedTuple):
    host: str
    port: int
    is_secure: bool
    username: str | None

    @classmethod
    def parse(cls, url: str) -> Self:
        """No message repeats `url`, which may hold a mistyped password."""
        if ":" in url.split("://", 1)[-1].rpartition("@")[0]:
            raise InputError(f"The MQTT URL holds a password, and {_WHERE_PASSWORDS_GO}")
        try:
            parts = urlsplit(url.strip())
            host = parts.hostname or ""
            port = parts.port
            host.encode("idna")
            has_extras = parts.path.strip("/") or parts.query or parts.fragment
            if parts.scheme in _DEFAULT_PORTS and host.split() == [host] and port != 0 and not has_extras:
                username = unquote(parts.username) if parts.username else None
                return cls(host, port or _DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts", username)
        except ValueError:
            pass
        raise InputError(
            "The MQTT URL is not a broker's address. Write mqtt://host:1883, or mqtts://host:8883 for TLS"
        )

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


class MqttSettings(Settings):
    model_config = ConfigDict(hide_input_in_errors=True)

    url: str | None = None
    """mqtt://host:1883, mqtts://host:8883 or "embedded"."""
    username: str | None = None
    ca_file: Path | None = None
    """Who vouches for an mqtts:// broker; by default the authorities that the system trusts."""
    allow_arm: bool = False
    """Whether `arm` on the command topic is obeyed."""

    @model_validator(mode="before")
    @classmethod
    def _refuse_password(cls, table: Any) -> Any:
        if isinstance(table, dict) and "password" in table:
            raise ValueError(f"the table holds a password, and {_WHERE_PASSWORDS_GO}")
        return table

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str | None) -> str | None:
        if url is not None and url != EMBEDDED:
            BrokerAddress.parse(url)
        return url


def _as_device(name: object) -> object:
    word = re.sub(r"[\s_-]", "", str(name).lower())
    return {device.replace("_", ""): device for device in PINS}.get(word, name)


PulseMs = Annotated[float, Field(gt=0, le=60_000)]
PulseCount = Annotated[int, Field(ge=1, le=10_000)]


class SerialSettings(Settings):
    port: Annotated[str, Field(min_length=1)]
    """Such as COM3 or /dev/ttyUSB0."""
    baud_rate: Annotated[int, Field(gt=0, le=12_000_000)] = 115_200
    line: Literal["byte", "rts", "dtr"] = "byte"
    """A line cannot be inverted: closing the port clears it, which would then switch the device on."""
    high_byte: Annotated[int, Field(ge=0, le=255)] = 1
    low_byte: Annotated[int, Field(ge=0, le=255)] = 0
    pulse_ms: PulseMs = 5.0
    n_pulses: PulseCount = 1
    period_ms: PulseMs = 25.0
    """From the start of one pulse of a train to the start of the next."""
    device: Annotated[Literal["plain", "arduino", "pulse_pal"], BeforeValidator(_as_device)] = "plain"
    """With "plain" the computer times each pulse, by `line`. The others time them themselves."""
    pin: int | None = None
    """By default the device's first."""

    def pin_for(self, wanted: int | None) -> int:
        """The pin of a rule that asks for `wanted`. A plain port has only pin 0."""
        pins = PINS[self.device]
        pin = next(each for each in (wanted, self.pin, pins[0]) if each is not None)
        if pin in pins:
            return pin
        if self.device == "plain":
            raise ValueError('pin needs device = "arduino" or "pulse_pal" under [serial]')
        raise ValueError(f"{self.device} has no pin {pin} to use. Choose one from {pins[0]} to {pins[-1]}")

    @property
    def train_s(self) -> float:
        return ((self.n_pulses - 1) * self.period_ms + self.pulse_ms) / 1000

    @model_validator(mode="after")
    def _check_pulses(self) -> Self:
        if self.n_pulses > 1 and self.period_ms <= self.pulse_ms:
            raise ValueError("period_ms must be longer than pulse_ms, or the pulses of a train run together")
        if self.high_byte == self.low_byte:
            raise ValueError("high_byte and low_byte must differ, or a pulse would never end")
        if self.device != "plain" and self.line != "byte":
            raise ValueError(f"line is for a plain port. With {self.device}, choose the output with pin")
        self.pin_for(None)
        return self


class LslSettings(Settings):
    """Which streams a live monitor publishes."""

    markers: bool = True
    coupling: bool = True
