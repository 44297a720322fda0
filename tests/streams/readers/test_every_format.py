"""What must hold whatever the format."""

import contextlib
import shutil

import numpy as np
import pytest

from rtcfc_streams import InputError
from rtcfc_streams.readers import open_recording
from tools.kit import writers

SAMPLES = writers.counts(25_600)


@pytest.fixture(scope="module", params=writers.EVERY_FORMAT, ids=lambda write: write.__name__)
def written(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("written")
    return folder, request.param(folder, SAMPLES), writers.EVERY_FORMAT[request.param]


@pytest.fixture
def copy(written, tmp_path):
    """What to open, and the file with most of the bytes."""
    folder, path, _ = written
    shutil.copytree(folder, tmp_path / "copy")
    files = [file for file in (tmp_path / "copy").rglob("*") if file.is_file()]
    largest = max(files, key=lambda file: (file.stem not in ("time", "sample_numbers"), file.stat().st_size))
    return tmp_path / "copy" / path.relative_to(folder), largest


def rate_for(path):
    return writers.RATE_HZ if path.suffix == ".npy" else None


def test_the_folder_gives_the_samples_in_any_pieces(written):
    folder, path, microvolts = written
    recording = open_recording(folder, rate_for(path))
    assert (recording.info.rate_hz, recording.n_samples, recording.gaps) == (1000, len(SAMPLES), ())
    assert recording.notes == ()
    whole = np.concatenate([chunk.samples for chunk in recording.chunks(7001)])
    np.testing.assert_allclose(whole, SAMPLES * microvolts, rtol=1e-6, atol=1e-9)
    for start, stop in [(25_599, 25_600), (0, 1), (1023, 1025), (7999, 16_001), (512, 1024)]:
        np.testing.assert_array_equal(recording.read(start, stop), whole[start:stop])


def test_a_file_that_is_cut_short_is_refused_or_right(copy, written):
    path, file = copy
    for n_bytes in 40_001, 2001, 100, 3, 0:
        file.write_bytes(file.read_bytes()[:n_bytes])
        try:
            recording = open_recording(path, rate_for(path))
        except InputError:
            continue
        values = recording.read()[:-1]
        known = np.isfinite(values)
        # These do not state their length, so a cut between two samples cannot be seen.
        unsized = ("CSV", "rtcfc recording", "Neuroscope", "raw binary", "SpikeGLX")
        assert recording.notes or recording.format_name in unsized
        if values.shape[1] == SAMPLES.shape[1]:
            np.testing.assert_allclose(values[known], SAMPLES[: len(values)][known] * written[2], 1e-6, 1e-9)


def test_a_file_that_goes_missing_later_is_still_held_or_an_input_error(copy):
    path, file = copy
    is_compressed = file.suffix == ".npz" and file.stat().st_size < SAMPLES.nbytes
    recording = open_recording(path, rate_for(path))
    with contextlib.suppress(PermissionError):  # Windows keeps an open file.
        file.unlink()
    if recording.format_name in ("CSV", "XDF", "MATLAB v7.3", "NWB") or is_compressed:
        np.testing.assert_allclose(recording.read(20_000, 20_010), SAMPLES[20_000:20_010], 1e-6)
    else:
        with pytest.raises(InputError, match="Cannot read"):
            recording.read(20_000, 20_010)


SUFFIXES = "mat npy npz edf bdf nwb xdf smr smrx plx pl2 csv ncs continuous oebin meta lfp rhd rhs dat png"
SUFFIXES += " set wav ns3 abf tsq egf"


@pytest.mark.parametrize("content", [b"", b"Dear diary,\nnothing.\n" * 900, SAMPLES.tobytes()], ids=len)
def test_a_file_of_another_type_is_refused(tmp_path, content):
    for suffix in SUFFIXES.split():
        path = tmp_path / f"{suffix}.{suffix}"
        path.write_bytes(content)
        with pytest.raises(InputError, match=rf"{suffix}\.{suffix}"):
            open_recording(path, 1000)


def test_too_many_channels_are_refused_from_the_header(tmp_path):
    with (tmp_path / "a.dat").open("wb") as file:
        file.truncate(40_000)
    (tmp_path / "a.dat.toml").write_text('n_channels = 20000\ndtype = "int16"')
    with pytest.raises(InputError, match="20,000 channels"):
        open_recording(tmp_path / "a.dat", 1000)


@pytest.mark.parametrize("rate_hz", [0, -1, np.nan, np.inf])
def test_an_impossible_rate_is_refused(tmp_path, rate_hz):
    with pytest.raises(InputError, match="--rate"):
        open_recording(writers.npy(tmp_path, SAMPLES), rate_hz)


def test_a_folder_with_several_recordings_lists_them(tmp_path):
    writers.npy(tmp_path, SAMPLES[:10])
    writers.npz(tmp_path, SAMPLES[:10])
    with pytest.raises(InputError, match=r"(?s)a\.npy.*a\.npz"):
        open_recording(tmp_path)
