"""Axona's .eeg and .egf files, one for each channel, with the gains in the trial's .set file."""

from datetime import datetime
from pathlib import Path

import numpy as np

from rtcfc_streams.clock_text import datetimes_in
from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray
from rtcfc_streams.readers.contents import Contents, NoSignal, Part
from rtcfc_streams.readers.request import Request, files_in, is_named

_KINDS = ("egf", "eeg")
"""The same channels in 16 bits at 4800 Hz, and in 8 bits at 250 Hz."""
_DATA_START = b"data_start"
_MAX_HEADER_BYTES = 1 << 17


def load(request: Request) -> Contents:
    path = request.path
    siblings = [file for file in files_in(path.parent, "*") if file.stem == path.stem]
    files = {
        kind: [file for file in siblings if is_named(file, f"*.{kind} *.{kind}[0-9]*")] for kind in _KINDS
    }
    kinds = [kind for kind in _KINDS if files[kind]]
    if not kinds:
        raise NoSignal(f"{path} has no .eeg or .egf file beside it. Put them there, or give the .bin file.")
    given = path.suffix.lower()[1:4]
    kind = request.choose(kinds, [given if given in kinds else kinds[0]])
    if len(kinds) > 1 and request.stream is None:
        other = next(each for each in kinds if each != kind)
        request.note(f"The .{kind} files were read. --stream {other} reads the .{other} files.")

    settings_file = next((file for file in siblings if is_named(file, "*.set")), None)
    settings = _header(settings_file)[0] if settings_file else {}
    contents = Contents("Axona", [_channel(file, settings, request) for file in files[kind]])
    contents.clock_zero = _began_at(_header(files[kind][0])[0])
    return contents


def _header(file: Path) -> tuple[dict[str, str], int]:
    """Its lines of `key value`, and where the samples begin."""
    with file.open("rb") as opened:
        text, mark, _ = opened.read(_MAX_HEADER_BYTES).partition(_DATA_START)
    lines = (line.partition(" ") for line in text.decode("latin-1").splitlines())
    return {key: value.strip() for key, _, value in lines}, len(text) + len(mark)


def _channel(file: Path, settings: dict[str, str], request: Request) -> Part:
    header, header_bytes = _header(file)
    name = file.suffix.lower()[1:]
    dtype = np.dtype(f"<i{header['bytes_per_sample']}")
    n_samples = (file.stat().st_size - header_bytes) // dtype.itemsize
    # After a crash, the count is not filled in and the closing word is missing.
    stated = header.get("num_EEG_samples") or header.get("num_EGF_samples") or ""
    if not stated.isdecimal():
        request.note(f"{file.name} does not state its length. What is there was read.")
    elif int(stated) > n_samples:
        raise InputError(
            f"{file} is cut short: it holds {n_samples:,} of the {int(stated):,} samples that its header "
            "promises. Copy it again."
        )
    else:
        n_samples = int(stated)
    samples = FlatArray(file, dtype, (n_samples, 1), header_bytes)
    part = Part([name], float(header["sample_rate"].split()[0]), n_samples, samples.read)
    if full_scale_mv := _full_scale_mv(settings, int(name[3:] or 1)):
        part.units = "mV"
        part.gains = full_scale_mv / 2 ** (8 * dtype.itemsize - 1)
    else:
        request.note(f"Values are as stored, since no {file.stem}.set beside the file gives their gain.")
    return part


def _full_scale_mv(settings: dict[str, str], number: int) -> float | None:
    """At the electrode. `EEG_ch_N` counts the amplifiers from 1, and `gain_ch_N` from 0."""
    try:
        amplifier = int(settings[f"EEG_ch_{number}"]) - 1
        return float(settings["ADC_fullscale_mv"]) / float(settings[f"gain_ch_{amplifier}"])
    except (KeyError, ValueError, ZeroDivisionError):
        return None


def _began_at(header: dict[str, str]) -> datetime | None:
    date = header.get("trial_date", "").rpartition(",")[2]  # It follows the name of the day.
    return next(iter(datetimes_in(f"{date} {header.get('trial_time', '')}")), None)
