"""`rtcfc info`: what a recording holds."""

import json
import textwrap
from collections.abc import Sequence
from datetime import datetime
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import typer

from rtcfc.cli import options

if TYPE_CHECKING:
    from rtcfc_streams import Recording

_MAX_LISTED = 12


def info(
    file: options.RecordingFile,
    rate: options.Rate = None,
    stream: options.Stream = None,
    as_json: options.Json = False,
) -> None:
    """Show a recording's format, rate, channels, units, start, length, gaps and markers."""
    from rtcfc_streams.readers import open_recording

    facts = _facts(open_recording(file, rate, stream))
    typer.echo(json.dumps(facts, indent=2) if as_json else _as_text(facts))


def _facts(recording: "Recording") -> dict[str, Any]:
    rate_hz = recording.info.rate_hz
    lost_so_far = accumulate(gap.n_missing for gap in recording.gaps)
    return {
        "name": recording.info.name,
        "format": recording.format_name,
        "rate_hz": rate_hz,
        "n_channels": recording.info.n_channels,
        "channel_names": recording.info.channel_names,
        "units": recording.info.units,
        "native_rates_hz": recording.info.native_rates_hz,
        "n_samples": recording.n_samples,
        "duration_s": recording.duration_s,
        "began_at": recording.began_at and recording.began_at.isoformat(),
        "gaps": [
            {
                "time_s": (gap.index + n_lost - gap.n_missing) / rate_hz,
                "duration_s": gap.n_missing / rate_hz,
                "index": gap.index,
                "n_missing": gap.n_missing,
            }
            for gap, n_lost in zip(recording.gaps, lost_so_far, strict=True)
        ],
        "markers": [{"time_s": marker.time_s, "text": marker.text} for marker in recording.markers],
        "simulated": recording.info.simulated,
        "notes": recording.notes,
    }


def _as_text(facts: dict[str, Any]) -> str:
    from rtcfc_streams.text import printable

    names_by_unit: dict[str, list[str]] = {}
    for name, unit in zip(facts["channel_names"], facts["units"], strict=True):
        names_by_unit.setdefault(unit or "not stated", []).append(name)
    units = [f"{unit} ({_some(names)})" for unit, names in names_by_unit.items()]
    minutes, seconds = divmod(round(facts["duration_s"]), 60)
    clock = f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    rows = [
        ("Format", facts["format"] + (" (simulated signal)" if facts["simulated"] else "")),
        ("Rate", f"{facts['rate_hz']:.10g} Hz"),
        ("Channels", _counted(facts["channel_names"])),
        ("Units", "; ".join(units if len(units) > 1 else names_by_unit)),
        ("Start", _start_text(facts["began_at"])),
        ("Length", f"{facts['duration_s']:.3f} s ({clock}), {facts['n_samples']:,} samples"),
        ("Gaps", _counted([f"{gap['duration_s']:g} s at {gap['time_s']:.3f} s" for gap in facts["gaps"]])),
        (
            "Markers",
            _counted([f"'{each['text'][:40]}' at {each['time_s']:.3f} s" for each in facts["markers"]]),
        ),
        *(("Note", note) for note in facts["notes"]),
    ]
    return "\n".join(
        textwrap.fill(printable(f"{title:<10}{text}"), 100, subsequent_indent=" " * 10)
        for title, text in rows
    )


def _start_text(began_at: str | None) -> str:
    from rtcfc_streams.clock_text import has_date

    if began_at is None:
        return "not stated"
    moment = datetime.fromisoformat(began_at)
    return moment.isoformat(" ", "seconds") if has_date(moment) else f"{moment:%H:%M:%S}, with no date"


def _counted(items: Sequence[str]) -> str:
    return f"{len(items)}: {_some(items)}" if items else "none"


def _some(items: Sequence[str]) -> str:
    return ", ".join(items if len(items) <= _MAX_LISTED else [*items[: _MAX_LISTED - 1], "...", items[-1]])
