"""Finds the signal, its rate, its names and its unit among the variables of a MATLAB or NumPy file."""

import re
from collections import Counter
from collections.abc import Callable
from math import isclose
from typing import Any, TypeVar

import numpy as np

from rtcfc_streams.errors import InputError
from rtcfc_streams.model import MAX_CHANNELS
from rtcfc_streams.readers.arrays import Matrix
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.naming import (
    RATE,
    apply_times,
    is_behaviour,
    is_time_throughout,
    plain,
    split_off_times,
    split_unit,
    time_unit,
)
from rtcfc_streams.readers.request import Request
from rtcfc_streams.text import listed

_T = TypeVar("_T")

_RATE = re.compile(f"(?:{RATE})(?:hz)?")
_INTERVALS_S = {"si": 1e-6, "dt": 1.0, "interval": 1.0}
_LABELS = re.compile(r"(?:ch|chan|channel)?(?:names?|labels?)|channels|chans|title")
_UNITS = re.compile(r"(?:ch|chan|channel)?units?")
_SCALES = re.compile(
    r"(?:ad|adc|ch|chan|channel)?(?:scal(?:e|ing)(?:factor)?|gain|bitvolts|conversion|resolution)"
)
_HEADERS = re.compile(r"hdr|head(?:er)?|info|meta(?:data)?|par(?:am(?:eter)?s?)?|settings")
_PIECES = re.compile(r"(?:trial|epoch|sweep|segment|block)s?", re.IGNORECASE)
_SAME_LENGTH = 2
"""Channels exported together can differ by this many samples."""
_LEAST_RIVAL_SHARE, _LEAST_RIVAL_SAMPLES = 0.05, 100
"""A variable that is shorter than this beside the longest is a list of events, and no second signal."""
_GENERIC = {"values", "data", "signal"}


def contents_of(variables: dict[str, Any], format_name: str, request: Request) -> Contents:
    """The file's signals. `variables` maps dotted names, such as `data.lfp`, to arrays and lists of text."""
    found = _Variables(variables, request)
    parts = {name: found.part(name) for name in found.choose()}
    uses = Counter(label for part in parts.values() for label in part.labels)
    for name, part in parts.items():
        if len(parts) > 1 and any(label is None or uses[label] > 1 for label in part.labels):
            numbered = [f"{name}_{label or index}" for index, label in enumerate(part.labels)]
            part.labels = numbered if len(numbered) > 1 else [name]
    lengths = [part.n_samples for part in parts.values()]
    if max(lengths) - min(lengths) > _SAME_LENGTH and not all(part.rate_hz for part in parts.values()):
        raise InputError(
            f"{request.path} does not state the rate of each of {listed(list(parts))}. "
            "Pick one with --stream, and give its rate with --rate HZ."
        )
    return Contents(format_name, list(parts.values()))


def _leaf(name: str) -> str:
    return name.rpartition(".")[2]


def _scope(name: str) -> str:
    return name.rpartition(".")[0]


def _is_beside(name: str, owner: str) -> bool:
    """In the struct of `owner`, one around it, or a header of theirs. Any other describes something else."""
    scope = _scope(_scope(name)) if _HEADERS.fullmatch(plain(_leaf(_scope(name)))) else _scope(name)
    return not scope or owner.startswith(f"{scope}.")


def _without(name: str, owner: str) -> str:
    """`fs_emg` and `emgFs` are the `fs` of `emg`."""
    text, owner = plain(_leaf(name)), plain(_leaf(owner))
    if text in _INTERVALS_S or any(pattern.fullmatch(text) for pattern in (_RATE, _LABELS, _UNITS)):
        return text
    return text.removeprefix(owner) if text.startswith(owner) else text.removesuffix(owner)


class _Variables:
    """Sorts a file's variables into signals, times, numbers and texts, and finds which describe which."""

    def __init__(self, variables: dict[str, Any], request: Request) -> None:
        self._request = request
        self._texts = {name: value for name, value in variables.items() if isinstance(value, list)}
        matrices = {name: matrix for name, value in variables.items() if (matrix := Matrix.of(value))}
        self._matrices = matrices
        self._numbers = {name: value for name in matrices if (value := self._single_value(name)) is not None}
        arrays = [name for name in matrices if matrices[name].n_samples > 1 and name not in self._numbers]
        self._unnamed_times: list[str] = []
        self._times = {name: matrices[name] for name in arrays if self._is_time(name, arrays)}
        self._signals = [name for name in arrays if name not in self._times]

    def choose(self) -> list[str]:
        """By default, all that last as long as the longest. Much shorter ones are taken to be no signal."""
        request, names = self._request, self._signals
        if request.stream is not None or not names:
            in_struct = [name for name in names if name.startswith(f"{request.stream}.")]
            if not in_struct:
                return request.choose_several(names)
            names = in_struct
        lengths = {name: self._matrices[name].n_samples for name in names}
        main = max(names, key=lambda name: lengths[name])
        chosen = [name for name in names if self._lasts_as_long(name, main)]
        rivals = [
            name
            for name in names
            if lengths[name] > max(_LEAST_RIVAL_SHARE * lengths[main], _LEAST_RIVAL_SAMPLES)
        ]
        if set(rivals) - set(chosen):
            raise InputError(
                f"{request.path} holds signals of different lengths. Pick one with --stream, or several "
                "with commas between them:"
                + "".join(f"\n  {name}  ({lengths[name]:,} samples)" for name in rivals[:100])
            )
        pieces = [name for name in chosen if any(map(_PIECES.fullmatch, re.findall("[A-Za-z]+", name)))]
        if len(pieces) > 1 and len({re.sub(r"\d+", "", name) for name in pieces}) == 1:
            raise InputError(
                f"In {request.path}, {listed(pieces)} could be channels, or pieces of one channel. Pick one "
                "with --stream, or several with commas between them if they were recorded at the same time."
            )
        if others := [name for name in names if name not in chosen]:
            request.note(f"Left out, as shorter than the signal: {listed(others)}.")
        return chosen

    def part(self, name: str) -> Part:
        matrix = self._matrices[name]
        self._request.check_channel_count(matrix.n_channels)
        label, unit = split_unit(_leaf(name))
        own_labels = self._describing(name, _LABELS, [matrix.n_channels])
        if matrix.n_channels == 1 and (label not in _GENERIC or not own_labels):
            own_labels = [label]
        units = self._describing(name, _UNITS, [1, matrix.n_channels], beside=True) or [unit]
        scales = [each for each in self._matrices if _is_beside(each, name) and self._is_scale(each, name)]
        if scales and any(units) and not (matrix.read(0, min(matrix.n_samples, 1000)) % 1).any():
            self._request.note(
                f"'{name}' holds whole numbers, and it is not clear how '{scales[0]}' turns them into "
                f"{units[0]}. They are kept as stored, with no unit."
            )
            units = [""]
        part = Part(
            own_labels or [None] * matrix.n_channels,
            self._rate_hz(name),
            matrix.n_samples,
            matrix.read,
            units if len(units) > 1 else units[0],
        )
        if found := _nearest(self._times, name, lambda each: self._is_time_of(each, name)):
            each, times = min(found.items(), key=lambda item: item[0] in self._unnamed_times)
            if each in self._unnamed_times:
                self._request.note(f"'{each}' rises evenly, and was taken as the time.")
            apply_times(part, times.read, each, self._time_unit(each, name) or "", self._request)
        else:
            split_off_times(part, self._request)
        return part

    def _is_scale(self, name: str, owner: str) -> bool:
        return bool(_SCALES.fullmatch(_without(name, owner))) and self._numbers.get(name) != 1

    def _single_value(self, name: str) -> float | None:
        """The value of a scalar, or of a rate that is repeated for each channel."""
        matrix = self._matrices[name]
        is_rate = matrix.n_channels == 1 and _RATE.fullmatch(plain(_leaf(name)))
        if matrix.n_samples > (MAX_CHANNELS if is_rate else 1):
            return None
        values = np.unique(matrix.read(0, matrix.n_samples))
        return float(values[0]) if len(values) == 1 else None

    def _is_time(self, name: str, arrays: list[str]) -> bool:
        """Rising evenly, or named like a time and mostly rising: `tt` may be a tetrode."""
        matrix = self._matrices[name]
        owners = [name, *(each for each in arrays if _leaf(each).lower() in name.lower())]
        if matrix.n_channels > 1:
            return False
        if all(self._time_unit(name, owner) is None for owner in owners):
            may_be = len(arrays) > 1 and not is_behaviour(_leaf(name))
            is_unnamed = may_be and is_time_throughout(matrix.read, matrix.n_samples)
            if is_unnamed:
                self._unnamed_times.append(name)
            return is_unnamed
        head = matrix.read(0, min(matrix.n_samples, 1000))[:, 0].astype(float)
        return bool(np.mean(np.diff(head) < 0) < 0.2)

    @staticmethod
    def _time_unit(name: str, owner: str) -> str | None:
        unit = time_unit(_leaf(name))
        return time_unit(_without(name, owner)) if unit is None and name != owner else unit

    def _is_time_of(self, name: str, owner: str) -> bool:
        as_long = self._matrices[name].n_samples == self._matrices[owner].n_samples
        return as_long and (self._time_unit(name, owner) is not None or name in self._unnamed_times)

    def _describing(
        self, name: str, pattern: re.Pattern[str], counts: list[int], beside: bool = False
    ) -> list[str]:
        fitting = {
            each: texts
            for each, texts in self._texts.items()
            if len(texts) in counts and (not beside or _is_beside(each, name))
        }
        found = _nearest(fitting, name, lambda each: bool(pattern.fullmatch(_without(each, name))))
        return next(iter(found.values()), [])

    def _stated_rates_hz(self, name: str) -> dict[str, float]:
        positive = {each: value for each, value in self._numbers.items() if 0 < value < np.inf}
        rates_hz = _nearest(positive, name, lambda each: bool(_RATE.fullmatch(_without(each, name))))
        intervals = _nearest(positive, name, lambda each: _without(each, name) in _INTERVALS_S)
        return rates_hz or {
            each: float(f"{1 / (interval * _INTERVALS_S[_without(each, name)]):.12g}")
            for each, interval in intervals.items()
        }

    def _rate_hz(self, name: str) -> float | None:
        request = self._request
        rates_hz = self._stated_rates_hz(name)
        n_different = len(set(rates_hz.values()))
        if n_different > 1 and not request.rate_hz:
            stated = ", ".join(f"{each} = {rate_hz:g}" for each, rate_hz in rates_hz.items())
            raise InputError(
                f"{request.path} states several rates ({stated}). Give the right one with --rate HZ."
            )
        if n_different != 1:
            return None
        source, rate_hz = next(iter(rates_hz.items()))
        if seconds := _INTERVALS_S.get(_without(source, name)):
            unit = "seconds" if seconds == 1 else "microseconds"
            request.note(f"'{source}' was taken as the sampling interval in {unit}.")
        elif _scope(source) and not name.startswith(f"{_scope(source)}."):
            request.note(f"'{source}' was taken as the sampling rate.")
        return rate_hz

    def _lasts_as_long(self, name: str, main: str) -> bool:
        n_samples, n_main = self._matrices[name].n_samples, self._matrices[main].n_samples
        rate_hz, main_hz = (max(self._stated_rates_hz(each).values(), default=0) for each in (name, main))
        if rate_hz and main_hz and rate_hz != main_hz:
            return isclose(n_samples / rate_hz, n_main / main_hz, rel_tol=0.01)
        return n_samples == n_main or (n_samples > 1000 and n_main - n_samples <= _SAME_LENGTH)


def _nearest(candidates: dict[str, _T], owner: str, fits: Callable[[str], bool]) -> dict[str, _T]:
    """Those named after `owner`, or else those in its struct, or else those in the struct closest to it."""

    def closeness(name: str) -> tuple[int, bool, int]:
        ours, theirs = _scope(owner).split("."), _scope(name).split(".")
        shared = [a == b and a != "" for a, b in zip(ours, theirs, strict=False)]
        n_shared = [*shared, False].index(False)
        return n_shared, _without(name, owner) != plain(_leaf(name)), -name.count(".")

    fitting = {name: value for name, value in candidates.items() if fits(name)}
    best = max(map(closeness, fitting), default=None)
    return {name: value for name, value in fitting.items() if closeness(name) == best}
