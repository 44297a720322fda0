import numpy as np
import pytest
from scipy import signal

from rtcfc import Config, open_run
from rtcfc.events import Alert, Fault
from rtcfc.events.untrusted import untrusted_after
from rtcfc.report.logs import read_logs
from rtcfc.report.signal import RunSignal
from rtcfc.ui.latest import Latest
from tests.report import runs
from tools.kit import planting
from tools.kit.harness import run_engine
from tools.kit.reference import tort_microvolts
from tools.kit.support import read_csv


@pytest.fixture(scope="module")
def channels():
    good = tort_microvolts("lfpHFO")[:60_000]
    loose = planting.plant(planting.white_noise, good, 1000, 0.5, 20, 40)
    loose[5000:5020] += 5000
    return {"=loose": loose, "good": good}


@pytest.mark.usefixtures("no_pictures")
def test_the_run_folder_and_the_report_give_untrusted_time_by_reason(tmp_path, channels):
    np.savez(tmp_path / "lfp.npz", **channels)
    run = open_run(runs.analyze(tmp_path / "lfp.npz", tmp_path / "run", rate_hz=1000))
    # The noise is masked as a transient until it is recognised.
    rows = [row for row in run.rows("trust") if not 19 < row["time_s"] < 22]
    assert {row["channel"] for row in rows} == {"=loose"}
    assert [row["verdict"] for row in rows[:3]] == ["artefact", "trusted", "floating"]
    assert [row["time_s"] for row in rows[:3]] == pytest.approx([5, 5.1, 26], abs=3)
    # The signal's first block back may still be masked for being larger than the noise.
    assert rows[-1]["verdict"] == "trusted"
    assert [rows[3]["time_s"], rows[-1]["time_s"]] == pytest.approx([46, 46], abs=3)
    assert rows[2]["reason"] == "carries only noise"

    blocks = RunSignal(run.recording(), run, read_logs(run)).blocks(["=loose", "good"])
    is_masked = np.isnan(np.concatenate([samples for _, samples in blocks]))
    assert is_masked[20_000:40_000, 0].all()
    assert not is_masked[49_000:, 0].any()
    assert not is_masked[:, 1].any()

    (tmp_path / "lfp.npz").unlink()
    assert "It carries only noise" in runs.report(run.path, "quality").text
    [span] = [row for row in read_csv(run.path / "tables/untrusted.csv") if row["cause"] == "floating"]
    assert float(span["end_s"]) - float(span["start_s"]) == pytest.approx(20, abs=3)


def test_views_say_why_until_the_channel_recovers(channels):
    latest, said, untrusted = Latest(Config()), {}, {}
    for event in run_engine(np.column_stack(list(channels.values())), names=("loose", "good")):
        latest.note(event)
        untrusted = untrusted_after(event, untrusted)
        if isinstance(event, Alert):
            said[event.kind] = untrusted, latest.conditions, latest.reading("theta_hfo", "loose").reason
    assert said["bad_channel"] == (
        {"loose": Fault.FLOATING},
        [("Bad: loose (carries only noise)", False)],
        "loose carries only noise",
    )
    assert said["channel_restored"] == ({}, [], "")


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.usefixtures("no_pictures")
def test_a_spoilt_band_is_left_out_of_the_report_from_before_it_was_recognised(tmp_path):
    good = tort_microvolts("lfpHFO")[:100_000]
    times_s = np.arange(len(good)) / 1000
    tone = 0.3 * good.std() * np.sin(2 * np.pi * 137 * times_s)
    channels = {
        "always": good + tone,
        "at_first": good + tone * (times_s < 30),
        "raised": np.repeat(signal.resample_poly(good, 1, 5), 5),
    }
    np.savez(tmp_path / "lfp.npz", **channels)
    folder = runs.analyze(tmp_path / "lfp.npz", tmp_path / "run", rate_hz=1000)
    runs.report(folder, "state_coupling", "comodulograms")

    def whole_run(table, **wanted):
        rows = read_csv(folder / f"tables/{table}.csv")
        return [row for row in rows if (wanted | {"state": "all"}).items() <= row.items()]

    mi = {row["channel"]: row["mi"] for row in whole_run("coupling_by_state", pair="theta_hfo")}
    assert (mi["always"], mi["raised"]) == ("", "")
    # The published MI of the whole recording. With the tone's seconds it would be under half of that.
    assert float(mi["at_first"]) == pytest.approx(0.023864, rel=0.2)
    assert [row["channel"] for row in whole_run("burstiness", pair="theta_hfo")] == ["at_first"]
    cells = [row for row in whole_run("comodulogram", phase_hz="8") if row["mi"]]
    shown = {(row["channel"], float(row["amplitude_hz"])) for row in cells}
    assert {("always", 80), ("always", 200), ("raised", 80), ("at_first", 140)} <= shown
    assert not {("always", 140), ("always", 180), ("raised", 140), ("raised", 180)} & shown
