"""The phrases that the window and the terminal share."""

import math
import re

from rtcfc.config import Config
from rtcfc.events import Status
from rtcfc.events.base import Storage
from rtcfc.events.layout import Layout

NO_VALUE = "no value"
SLOW_LAG_S = 1.0
ONE_NIGHT_H = 16
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]+")


def one_line(text: str) -> str:
    """Users' text without line breaks or terminal escapes."""
    return _CONTROL_CHARACTERS.sub(" ", text)


def clock(time_s: float) -> str:
    """Seconds of signal as h:mm:ss."""
    minutes, seconds = divmod(int(max(time_s, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"


def duration(seconds: float) -> str:
    if seconds < 120:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 7200 else f"{seconds / 3600:.0f} h"


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def gigabytes(n_bytes: float) -> str:
    size = n_bytes / 1e9
    return f"{size:.2g} GB" if size < 10 else f"{size:,.0f} GB"


def mi_text(mi: float) -> str:
    if not math.isfinite(mi):
        return NO_VALUE
    return f"{mi:.4f}" if mi >= 0.001 else f"{mi:.5f}"


def sentence(text: str) -> str:
    return text[:1].upper() + text[1:]


def health(status: Status) -> list[tuple[str, bool]]:
    """Short phrases about lag, links and losses, each with whether all is well there."""
    phrases = [(sentence(status.status.replace("_", " ")), status.status == "running")]
    if status.speed != 1:
        phrases.append((f"{status.speed:g}× real time", True))
    if status.lag_s is not None:
        lag = f"{max(status.lag_s, 0) * 1000:.0f} ms" if status.lag_s < 1 else f"{status.lag_s:.1f} s"
        phrases.append((f"Lag {lag}", status.lag_s < SLOW_LAG_S))
    phrases += [(f"{name}: {link}", link == "ok") for name, link in status.links.items()]
    phrases += [(f"{place}: {count:,} dropped", False) for place, count in status.dropped.items() if count]
    return phrases


def storage_phrase(storage: Storage, status: Status) -> tuple[str, bool]:
    if status.links.get("disk", "ok") != "ok":
        return f"Nothing is being saved to {storage.folder}", False
    what = "● Recording the signal" if storage.is_recording else "Signal not recorded. Results go"
    if storage.hours_left is None:
        return f"{what} to {storage.folder}", True
    if storage.hours_left > 1000:
        left = "over 1,000"
    elif storage.hours_left >= 10:
        left = f"{storage.hours_left:.0f}"
    else:
        left = f"{storage.hours_left:.1f}"
    return f"{what} to {storage.folder}. Disk: {left} h left", storage.hours_left >= ONE_NIGHT_H


def trigger_phrase(status: Status) -> tuple[str, bool]:
    verb = "Triggers go" if status.armed else "Once armed, triggers go"
    if not status.destinations:
        return f"{verb} nowhere: no stimulator or listener is there", False
    return f"{verb} to {' and '.join(status.destinations)}", True


def run_title(config: Config) -> str:
    """The animal and its rig, or the rig alone if the animal has no name."""
    if not config.animal:
        return config.rig
    return f"{config.animal} on {config.rig.removesuffix(f'-{config.animal}')}"


def source_text(layout: Layout) -> str:
    source = layout.source
    return f"{source.name}: {counted(source.n_channels, 'channel')} at {source.rate_hz:g} Hz"
