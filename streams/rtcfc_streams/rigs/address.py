"""Addresses such as `intan://HOST:5000`."""

import re
from dataclasses import dataclass
from typing import Self

from rtcfc_streams.errors import InputError

PROGRAMS = {
    "open-ephys": ("Open Ephys", 5556),
    "intan": ("Intan RHX", 5000),
    "spikeglx": ("SpikeGLX", 4142),
}
"""By scheme: the program's name and its usual port."""
_SPELLINGS = {scheme.replace("-", ""): scheme for scheme in PROGRAMS}
_SCHEME = re.compile(r"\s*([a-z][a-z _-]*):[/\\]{2}(.*?)\s*", re.IGNORECASE | re.DOTALL)
_PLACE = re.compile(r"(?P<host>[\w-]{1,63}(\.[\w-]{1,63})*)?(:(?P<port>\d{1,5}))?(/(?P<part>\w*))?", re.ASCII)
_SPIKEGLX_STREAM = re.compile(r"(imec\d{1,2}|obx\d{1,2}|nidq)?")


def is_address(text: str | None) -> bool:
    """Whether this names a rig. Anything else may be the name or the source id of an LSL stream."""
    return bool((found := _SCHEME.fullmatch(text or "")) and _scheme(found[1]))


def _scheme(spelling: str) -> str | None:
    return _SPELLINGS.get(re.sub(r"[ _-]", "", spelling.lower()))


@dataclass(frozen=True)
class Address:
    """Where an acquisition program listens."""

    scheme: str
    host: str
    port: int
    part: str = ""
    """One of the program's streams."""

    @classmethod
    def parse(cls, text: str) -> Self:
        found = _SCHEME.fullmatch(text)
        if not (found and (scheme := _scheme(found[1]))):
            forms = ", ".join(f"{each}://HOST" for each in PROGRAMS)
            raise InputError(f"{text!r} is not the address of a rig. Write one of {forms}.")
        usual_port = PROGRAMS[scheme][1]
        place = _PLACE.fullmatch(found[2].lower())
        if not place or not 0 < (port := int(place["port"] or usual_port)) < 2**16:
            raise InputError(
                f"{text!r} is not a whole address. Write {scheme}://localhost for this computer, or a "
                f"computer and a port, as in {scheme}://192.168.1.20:{usual_port}."
            )
        part = place["part"] or ""
        if scheme == "spikeglx" and not _SPIKEGLX_STREAM.fullmatch(part):
            raise InputError(f"SpikeGLX has no stream {part!r}. End the address with /imec0, /obx0 or /nidq.")
        if scheme != "spikeglx" and part:
            raise InputError(f"{PROGRAMS[scheme][0]} sends one stream on a port. Leave out '/{part}'.")
        return cls(scheme, place["host"] or "localhost", port, part)

    @property
    def program(self) -> str:
        return PROGRAMS[self.scheme][0]

    @property
    def ipv4_host(self) -> str:
        """The programs listen on IPv4 alone, and Windows spends seconds on trying IPv6 first."""
        return "127.0.0.1" if self.host == "localhost" else self.host

    def __str__(self) -> str:
        port = "" if self.port == PROGRAMS[self.scheme][1] else f":{self.port}"
        part = f"/{self.part}" if self.part else ""
        return f"{self.scheme}://{self.host}{port}{part}"
