"""Start times, and folders of consecutive files."""

from datetime import UTC, datetime, timedelta, timezone

import edfio
import h5py
import numpy as np
import pytest

from rtcfc_streams import Gap, InputError, open_recording
from tools.kit import writers
from tools.kit.support import data_path

SAMPLES = writers.counts(6000)
EVENING = datetime(2025, 3, 4, 23, 59, 55)
PACIFIC = timezone(timedelta(hours=-7))


@pytest.mark.parametrize(
    ("name", "stream", "began_at"),
    [
        ("faster2/eight_mice.edf", None, datetime(2020, 3, 12, 14, 30, 40)),
        ("shen", None, datetime(2019, 11, 1, 12, 25, 40)),
        ("field/weak_theta.eeg", None, datetime(2014, 9, 19, 13, 15, 49)),
        ("formats/spike2/physiology.smr", None, datetime(2019, 6, 11, 14, 14, 50, 190_000)),
        ("formats/neuralynx/no_gaps", None, datetime(2023, 11, 2, 13, 39, 55, 972_475)),
        ("formats/nwb/test_LFP.nwb", "test_eS1", datetime(1971, 1, 1, 12, tzinfo=UTC)),
        ("formats/openephys-binary/008_2022-12-08_17-23-24_2", None, datetime(2022, 12, 8, 17, 23, 24)),
        (
            "formats/openephys-binary/v0.6.x_neuropixels_multiexp_multistream",
            "experiment3 ProbeB",
            datetime(2022, 5, 3, 11, 9, 55, 234_000, PACIFIC),
        ),
    ],
)
def test_real_files_say_when_they_began(name, stream, began_at):
    found = open_recording(data_path(name), stream=stream).began_at
    assert found.utcoffset() == began_at.utcoffset()
    assert abs((found - began_at).total_seconds()) < 0.01


def test_an_edf_begins_within_a_second_or_does_not_say(tmp_path):
    path = data_path("formats/edf/subsecond_starttime.edf")
    assert open_recording(path).began_at == edfio.read_edf(path).startdatetime
    assert open_recording(writers.edf(tmp_path, SAMPLES)).began_at is None


@pytest.mark.parametrize(("first_s", "delay_s"), [(10, 10), (1.7e9, 0)], ids=["session time", "Unix time"])
def test_nwb_times_count_from_the_session_s_start(tmp_path, first_s, delay_s):
    path = writers.nwb(tmp_path, SAMPLES, first_s + np.arange(len(SAMPLES)) / 1000)
    with h5py.File(path, "a") as file:
        file["session_start_time"] = EVENING.isoformat()
    assert (open_recording(path).began_at - EVENING).total_seconds() == pytest.approx(delay_s, abs=1e-4)


def write_edfs(folder, starts_s, first=EVENING, **last_differs):
    """Three files of 2 s, whose names are not in the order of their times."""
    for name, piece, start_s in zip("cab", np.split(SAMPLES, 3), starts_s, strict=True):
        options = last_differs if name == "b" else {}
        writers.dated_edf(folder / f"{name}.edf", piece, first + timedelta(seconds=start_s), **options)
    return folder


@pytest.mark.parametrize("pause_s", [1, 0.25, 3600, 2 * 86_400])
def test_files_are_joined_by_their_start_times_with_the_true_gaps(tmp_path, pause_s):
    edfio.Edf([], annotations=[edfio.EdfAnnotation(0, 4, "W")]).write(tmp_path / "scores.edf")
    (tmp_path / "unbegun.edf").touch()
    (tmp_path / "notes.txt").write_text("Mouse 3")
    recording = open_recording(write_edfs(tmp_path, [0, 2, 4 + pause_s]))
    assert (recording.began_at, recording.gaps) == (EVENING, (Gap(4000, round(1000 * pause_s)),))
    assert [marker.time_s for marker in recording.markers] == pytest.approx([0.5, 2.5, 4.5 + pause_s])
    np.testing.assert_array_equal(np.concatenate([each.samples for each in recording.chunks(777)]), SAMPLES)
    assert "c.edf, a.edf, b.edf" in recording.notes[0]
    assert "scores.edf, unbegun.edf" in recording.notes[1]


@pytest.mark.parametrize(
    ("last_s", "differs", "cause"),
    [
        (2, {}, r"b\.edf begins 2\.0 s before a\.edf ends"),
        (4, {"labels": "AX"}, r"b\.edf differs from a\.edf.*X, without B"),
        (4, {"labels": "BA"}, r"b\.edf differs.*another order"),
        (4, {"rate_hz": 500}, r"b\.edf differs.*500 Hz, not 1000 Hz"),
        (40 * 86_400, {}, r"b\.edf begins .* after a\.edf ends"),
    ],
)
def test_what_is_not_one_recording_is_refused_by_name(tmp_path, last_s, differs, cause):
    with pytest.raises(InputError, match=cause):
        open_recording(write_edfs(tmp_path, [0, 2, last_s], **differs))


@pytest.mark.parametrize(
    ("change", "step_s", "gap_s"),
    [
        (datetime(2025, 3, 30, 2), 3600, 0),
        (datetime(2025, 11, 2, 2), -3600, 0),
        (datetime(2025, 3, 31, 2), 3600, 3600),
    ],
    ids=["spring", "autumn", "a missing hour on a Monday"],
)
def test_daylight_saving_is_no_gap_and_no_overlap(tmp_path, change, step_s, gap_s):
    for number, piece in enumerate(np.split(SAMPLES, 3)):
        start_s = 2 * number - 4 + (step_s if number == 2 else 0)
        writers.dated_edf(tmp_path / f"{number}.edf", piece, change + timedelta(seconds=start_s))
    recording = open_recording(tmp_path)
    assert recording.duration_s == 6 + gap_s
    np.testing.assert_array_equal(recording.read(), SAMPLES)


def test_names_can_give_the_start_times_and_their_rounding_does_not_add_up(tmp_path):
    for number in range(10):
        np.save(tmp_path / f"m1_2025-03-04_19-00-{2 * number:02}.npy", SAMPLES[:1600])
    assert open_recording(tmp_path, 1000).duration_s == pytest.approx(19.6, abs=1)
    np.save(tmp_path / "m1_rest.npy", SAMPLES)
    with pytest.raises(InputError, match=r"m1_rest\.npy does not say when it began"):
        open_recording(tmp_path, 1000)


@pytest.mark.parametrize("style", ["%d/%m/%Y", "%m/%d/%Y"])
def test_the_order_of_day_and_month_is_the_one_that_makes_files_consecutive(tmp_path, style):
    for start_s in 0, 5:
        moments = [EVENING + timedelta(seconds=start_s + tick / 100) for tick in range(200)]
        rows = [f"{moment:{style} %H:%M:%S.%f},{tick % 7}" for tick, moment in enumerate(moments)]
        (tmp_path / f"{start_s}.csv").write_text("\n".join(["time,EEG", *rows]))
    recording = open_recording(tmp_path)
    assert (recording.began_at, recording.gaps) == (EVENING, (Gap(200, 300),))


def test_rigs_whose_counters_start_anew_are_joined_too(tmp_path):
    for name in "intan", "axona":
        (tmp_path / name).mkdir()
    for start in "13:15:49", "13:15:59":
        writers.intan(tmp_path / "intan", SAMPLES[:5120], f"m1_140919_{start.replace(':', '')}.rhd")
        writers.axona(tmp_path / "axona", SAMPLES[:5120], start[-2:], start)
    for folder in tmp_path.iterdir():
        recording = open_recording(folder)
        assert (recording.began_at, recording.gaps) == (datetime(2014, 9, 19, 13, 15, 49), (Gap(5120, 4880),))
