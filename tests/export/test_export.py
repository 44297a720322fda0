import json
import shutil
import tracemalloc
from datetime import UTC, datetime

import edfio
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from nwbinspector import Importance, inspect_nwbfile
from pynwb import NWBHDF5IO
from typer.testing import CliRunner

from rtcfc import Config, Engine, open_run
from rtcfc.cli import app
from rtcfc.export.details import parse_detail
from rtcfc.export.edf import _record_size
from rtcfc.export.writer import export_run
from rtcfc.run_folder.analysis import open_source_file
from rtcfc.run_folder.writer import RunWriter
from rtcfc_streams import ArrayRecording, Chunk, Gap, InputError, Marker, StreamInfo, open_recording
from rtcfc_streams.readers.assembled import AssembledRecording
from rtcfc_streams.readers.recorded import SignalWriter
from tools.kit import writers
from tools.kit.harness import coupled
from tools.kit.support import read_csv

RATE_HZ = 1017.2526
NAMES = "CA1/deep ä", "a very long name, one", "a very long name, two", "speed"
SUBJECT = {"animal": "m 09", "species": "mouse", "sex": "female", "age": "12 weeks"}
BURST = [Marker(5 + number / 10_000, f"frame {number}") for number in range(210)]
MARKERS = [Marker(1.25, "注射\x14 =1"), *BURST, Marker(44.5, "last")]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A recorded live run with a gap, triggers, a burst of markers and a corrected scoring."""
    path = tmp_path_factory.mktemp("export") / "run"
    brain = [coupled(42, RATE_HZ, seed=seed) for seed in range(3)]
    info = StreamInfo("rig", RATE_HZ, NAMES, ("µV", "µV", "µV", "cm/s"))
    samples = np.column_stack([*brain, np.linspace(0, 0.5, len(brain[0]))])
    recording = ArrayRecording(samples, info, gaps=[Gap(25_000, 3000)], markers=MARKERS)
    config = Config(rules=[{"name": "trough", "phase_deg": 180}])
    engine, writer = Engine(info, config), RunWriter(path, config, {"stream": "rig"}, None, record=True)
    for chunk in recording.chunks():
        writer.add(engine.process(chunk))
    writer.add(engine.finish())
    writer.close()
    (path / "hypnogram.csv").write_text("start_s,end_s,state,origin\n0,20,nrem,labels\n20,44,rem,edited\n")
    return path


def with_gaps(recording):
    whole = np.full((round(recording.duration_s * RATE_HZ), recording.info.n_channels), np.nan, np.float32)
    for chunk in recording.chunks():
        whole[chunk.start_sample :][: len(chunk.samples)] = chunk.samples
    return whole


def test_nwb_reads_back_with_pynwb_and_passes_the_inspector(run, tmp_path, monkeypatch):
    monkeypatch.setattr("rtcfc.export.nwb._BATCH_ROWS", 100)
    path = tmp_path / "run.nwb"
    assert export_run(run, path, SUBJECT) == []
    assert [each.message for each in inspect_nwbfile(path, importance_threshold=Importance.CRITICAL)] == []
    expected, triggers = with_gaps(open_run(run).recording()), read_csv(run / "triggers.csv")
    with NWBHDF5IO(path) as reader:
        file = reader.read()
        subject = file.subject
        assert (subject.subject_id, subject.species, subject.sex, subject.age) == (
            "m 09",
            "Mus musculus",
            "F",
            "P12W",
        )
        assert file.session_start_time == datetime.fromisoformat(open_run(run).description["start_time"])
        signal = file.acquisition["signal"]
        assert (signal.rate, signal.conversion) == (RATE_HZ, 1e-6)
        assert tuple(file.electrodes["channel_name"][:]) == NAMES[:3]
        np.testing.assert_array_equal(signal.data[:], expected[:, :3])
        np.testing.assert_array_equal(file.acquisition["speed"].data[:, 0], expected[:, 3])
        mi = file.processing["ecephys"]["theta_gamma_mi"].data[:]
        rows = [row for row in read_csv(run / "coupling.csv") if row["pair"] == "theta_gamma" and row["mi"]]
        assert np.isfinite(mi).sum() == len(rows) > 50
        for row in rows:
            assert mi[round(float(row["time_s"])), NAMES.index(row["channel"])] == pytest.approx(
                float(row["mi"])
            )
        tables = {name: table.to_dataframe() for name, table in file.intervals.items()}
    assert tables["states"].to_numpy().tolist()[:2] == [[0, 20, "nrem", "labels"], [20, 44, "rem", "edited"]]
    assert list(tables["triggers"].start_time) == sorted(float(row["time_s"]) for row in triggers) != []
    assert list(tables["markers"].text) == [marker.text for marker in MARKERS]
    assert list(tables["markers"].index) == list(range(len(MARKERS)))
    assert open_recording(path).info.channel_names == NAMES[:3]


def test_edf_reads_back_with_edfio(run, tmp_path):
    arguments = ["export", run, "--to", tmp_path / "run.EDF", "--sex", "f", "--start", "2025-03-14 9:30"]
    assert CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).exit_code == 0
    edf, expected = edfio.read_edf(tmp_path / "run.EDF"), np.nan_to_num(with_gaps(open_run(run).recording()))
    assert edf.labels == ("CA1/deep a", "a very long_1", "a very long_2", "speed")
    assert (edf.patient.code, edf.patient.sex) == ("X", "F")
    assert datetime.combine(edf.startdate, edf.starttime) == datetime(2025, 3, 14, 9, 30)
    for signal, column, unit in zip(edf.signals, expected.T, ["uV"] * 3 + ["cm/s"], strict=True):
        assert (signal.physical_dimension, signal.sampling_frequency) == (
            unit,
            pytest.approx(RATE_HZ, rel=1e-8),
        )
        np.testing.assert_allclose(signal.data[: len(column)], column, atol=np.abs(column).max() / 60_000)
    by_text = {each.text: each for each in edf.annotations}
    assert (by_text["nrem"][:2], by_text["rem"][:2], by_text["last"].onset) == ((0, 20), (20, 24), 44.5)
    assert {"注射  =1", *(marker.text for marker in BURST)} <= by_text.keys()
    gap = next(each for each in edf.annotations if each.text == "no signal")
    assert gap[:2] == pytest.approx((25_000 / RATE_HZ, 3000 / RATE_HZ), abs=0.005)
    times_s = [each.onset for each in edf.annotations if each.text.startswith("trigger trough: ")]
    assert times_s == pytest.approx(
        sorted(float(row["time_s"]) for row in read_csv(run / "triggers.csv")), abs=1e-6
    )


def test_nothing_is_invented_or_overwritten_and_a_run_without_signal_exports(run, tmp_path):
    run = shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("signal"))
    description = json.loads((run / "run.json").read_text())
    (run / "run.json").write_text(json.dumps(description | {"source": {"file": "gone.edf"}}))
    with pytest.raises(InputError, match=r"(?s)--animal.*--species.*--age.*--start") as refusal:
        export_run(run, tmp_path / "a.nwb", {"sex": "unknown"})
    assert "--sex" not in str(refusal.value)
    answers = iter(["yesterday", "2025-03-14T19:30Z"])
    (note,) = export_run(run, tmp_path / "a.nwb", SUBJECT, ask=lambda question: next(answers))
    assert "no signal" in note
    with NWBHDF5IO(tmp_path / "a.nwb") as reader:
        assert reader.read().session_start_time == datetime(2025, 3, 14, 19, 30, tzinfo=UTC)
    export_run(run, tmp_path / "a.edf", {})
    edf = edfio.read_edf(tmp_path / "a.edf")
    assert edf.local_recording_identification.startswith("Startdate X ")
    assert len(edf.annotations) > len(MARKERS)
    with pytest.raises(InputError, match="already exists"):
        export_run(run, tmp_path / "a.edf", {})
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a.edf", "a.nwb", "run"]


def test_a_file_s_start_and_the_names_of_channels_without_units_are_kept(tmp_path):
    began_at = datetime(2025, 3, 4, 19, 30, 5)
    source = writers.dated_edf(tmp_path / "night.edf", writers.counts(2000), began_at, labels=["CA1", "PFC"])
    source.write_bytes(source.read_bytes().replace(b"uV      uV", b" " * 10, 1))
    recording, origin = open_source_file(source, Config())
    writer = RunWriter(tmp_path / "run", Config(), origin, None)
    writer.add(Engine(recording.info).process(next(recording.chunks())))
    writer.close()
    export_run(tmp_path / "run", tmp_path / "a.edf", {})
    assert edfio.read_edf(tmp_path / "a.edf").startdatetime == began_at
    export_run(tmp_path / "run", tmp_path / "a.nwb", SUBJECT | {"animal": "C57/3"})
    with NWBHDF5IO(tmp_path / "a.nwb") as reader:
        file = reader.read()
        assert (file.session_start_time, file.subject.subject_id) == (began_at.astimezone(), "C57_3")
    assert open_recording(tmp_path / "a.nwb", stream="signal").info.channel_names == ("CA1", "PFC")


@pytest.mark.parametrize("suffix", [".edf", ".nwb"])
def test_the_signal_is_never_held_whole(run, suffix, tmp_path, monkeypatch):
    monkeypatch.setattr("rtcfc.export.contents._CHUNK_VALUES", 40_000)
    run = shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("signal", "events.jsonl"))
    samples = np.zeros((600_000, 4), np.float32)
    with SignalWriter(run / "signal", StreamInfo("rig", RATE_HZ, NAMES)) as writer:
        writer.append(Chunk(samples, 0))
    n_read, read = [], AssembledRecording._read
    monkeypatch.setattr(
        AssembledRecording, "_read", lambda self, a, b: n_read.append(b - a) or read(self, a, b)
    )
    # From the first piece on. Tracing pynwb's layout of the file would take far longer.
    export_run(run, tmp_path / f"long{suffix}", SUBJECT, progress=lambda share: tracemalloc.start())
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < peak_bytes < samples.nbytes / 3
    assert max(n_read) < len(samples) / 10


@given(st.floats(100, 40_000))
def test_edf_keeps_any_rate_to_a_millisecond_a_day(rate_hz):
    per_record, record_s = _record_size(rate_hz)
    assert abs(per_record / record_s / rate_hz - 1) * 86_400 < 0.001


def test_details_as_people_type_them():
    ages = [parse_detail("age", each) for each in ["90 Days", "2,5 months", "p60", "P8W/P12W"]]
    assert ages == ["P90D", "P2.5M", "P60D", "P8W/P12W"]
    assert parse_detail("species", "mesocricetus  auratus") == "Mesocricetus auratus"
    for option, typed in (
        ("age", "90"),
        ("species", "lab rat"),
        ("start", "2025-03-14"),
        ("start", "03/04/25 9:00"),
    ):
        with pytest.raises(InputError, match=f"--{option}"):
            parse_detail(option, typed)
