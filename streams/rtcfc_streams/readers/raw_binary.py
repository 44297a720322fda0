"""Bare samples, whose layout the user states in a TOML file beside them."""

import difflib
import tomllib
from pathlib import Path
from typing import Literal

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray, Matrix
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.request import Request
from rtcfc_streams.text import read_text

_EXAMPLE = """
  n_channels = 32
  dtype = "int16"          # or int8, uint8, uint16, int32, uint32, float32, float64
  rate_hz = 30000
  # The rest is optional.
  gain_uv = 0.195          # microvolts for each step; without it, values stay as stored
  zero = 0                 # the stored value that stands for 0 V
  header_bytes = 0         # skipped at the start
  interleaved = true       # false if each channel is stored whole, one after the other
  byte_order = "little"    # or "big"
  # channel_names = ["CA1", "EMG"]
  # n_samples = 1000000    # for each channel, if the file goes on after them"""


class _Layout(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)

    n_channels: int = Field(gt=0)
    dtype: Literal["int8", "uint8", "int16", "uint16", "int32", "uint32", "float32", "float64"]
    rate_hz: float | None = Field(default=None, gt=0)
    gain_uv: float | None = None
    zero: float = 0
    header_bytes: int = Field(default=0, ge=0)
    interleaved: bool = True
    byte_order: Literal["little", "big"] = "little"
    channel_names: list[str] | None = None
    n_samples: int | None = Field(default=None, gt=0)


def load(request: Request) -> Contents:
    path = request.path
    layout_path = path.with_name(f"{path.name}.toml")
    if not layout_path.exists():
        raise InputError(
            f"{path} does not say how its samples are laid out. If the rig wrote a header (.xml, .meta, "
            f"info.rhd, structure.oebin), keep it with the file. Otherwise write {layout_path.name} "
            f"beside it, like this:{_EXAMPLE}"
        )
    layout = _read_layout(layout_path)
    request.choose([path.stem])
    request.check_channel_count(layout.n_channels)
    dtype = np.dtype(layout.dtype).newbyteorder("<" if layout.byte_order == "little" else ">")
    n_bytes = path.stat().st_size - layout.header_bytes
    row_bytes = layout.n_channels * dtype.itemsize
    n_samples = layout.n_samples or n_bytes // row_bytes
    if n_bytes < max(1, n_samples) * row_bytes or (layout.n_samples is None and n_bytes % row_bytes):
        raise InputError(
            f"{path} does not fit {layout_path.name}: {max(n_bytes, 0):,} bytes are not "
            f"{layout.n_samples or 'whole'} samples of {layout.n_channels} {layout.dtype} channels. "
            "Check the layout. If it is right and the file is cut short, set n_samples to what is there."
        )
    shape = (n_samples, layout.n_channels) if layout.interleaved else (layout.n_channels, n_samples)
    matrix = Matrix(FlatArray(path, dtype, shape, layout.header_bytes), 0 if layout.interleaved else 1)
    gain, unit = (layout.gain_uv, "uV") if layout.gain_uv else (1.0, "")
    labels = layout.channel_names or [""] * layout.n_channels
    part = Part(labels, layout.rate_hz, n_samples, matrix.read, unit, gain, -layout.zero * gain)
    return Contents("raw binary", [part])


def _read_layout(path: Path) -> _Layout:
    try:
        layout = _Layout.model_validate(tomllib.loads(read_text(path)))
    except tomllib.TOMLDecodeError as error:
        problems = [str(error)]
    except ValidationError as error:
        problems = []
        for fault in error.errors():
            key = str(fault["loc"][0])
            if fault["type"] == "extra_forbidden":
                nearest = difflib.get_close_matches(key, _Layout.model_fields, n=1, cutoff=0)[0]
                problems.append(f"there is no key {key} (the nearest is {nearest})")
            else:
                problems.append(f"{key}: {fault['msg'].lower()}")
    else:
        if layout.gain_uv == 0:
            problems = ["gain_uv cannot be 0"]
        elif layout.channel_names is not None and len(layout.channel_names) != layout.n_channels:
            problems = [f"channel_names has {len(layout.channel_names)} names, not {layout.n_channels}"]
        else:
            return layout
    raise InputError(f"{path} cannot be used: {'; '.join(problems)}. It should look like this:{_EXAMPLE}")
