"""WAV, through SciPy. It states no unit, so values stay as they are stored."""

import warnings

from scipy.io import wavfile

from rtcfc_streams.errors import InputError
from rtcfc_streams.readers.arrays import FlatArray, Matrix
from rtcfc_streams.readers.contents import Contents, Part
from rtcfc_streams.readers.request import Request

_MOST_LOADED_MB = 200


def load(request: Request) -> Contents:
    path = request.path
    request.choose([path.stem])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            rate_hz, mapped = wavfile.read(path, mmap=True)
            samples = FlatArray(path, mapped.dtype, mapped.shape, mapped.offset)
        except ValueError:
            if path.stat().st_size > _MOST_LOADED_MB * 1e6:
                raise InputError(
                    f"{path} has 24-bit samples or is damaged, and such a file can only be read up to "
                    f"{_MOST_LOADED_MB} MB. Save it again with 16-bit or 32-bit samples."
                ) from None
            rate_hz, samples = wavfile.read(path)
    if any("prematurely" in str(warning.message) for warning in caught):
        request.note(f"{path.name} is cut short. What is there was read.")
    matrix = Matrix(samples, time_axis=0)
    zero = 128 if samples.dtype.kind == "u" else 0
    part = Part([None] * matrix.n_channels, rate_hz, matrix.n_samples, matrix.read, offsets=-zero)
    return Contents("WAV", [part])
