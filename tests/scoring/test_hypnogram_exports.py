"""Hypnograms as other programs export them, and layouts that could be read in two ways."""

import json
import re
from datetime import UTC, datetime, timedelta

import edfio
import numpy as np
import pytest
from scipy.io import savemat

from rtcfc.scoring.hypnogram import read_hypnogram
from rtcfc_streams import InputError
from tools.kit.support import data_path
from tools.kit.writers import resaved

CODES = "1=rem,2=wake,3=nrem"
BOUTS = [(0, 120, "wake"), (120, 400, "nrem"), (400, 560, "rem"), (560, 600, "wake")]
TRUTH = [state for start, end, state in BOUTS for _ in range(start, end)]
EPOCHS = TRUTH[::10]
NUMBERS = [{"rem": 1, "wake": 2, "nrem": 3}[state] for state in EPOCHS]
TEXTS = ["sleepsign_stages.txt", "misleep_labels.txt", "somnotate.hyp", "accusleepy.csv", "remidx.txt"]


def expected_of(name):
    entries = json.loads(data_path("exports/expected.json").read_text("utf-8"))
    return next(entry["expected"] for entry in entries if entry["path"] == name)


def read(path, name):
    expected = expected_of(name)
    return read_hypnogram(path, expected.get("duration_s", 800), codes=expected.get("codes"))


def each_second(hypnogram, duration_s=600):
    return hypnogram.just_before(np.arange(1.0, duration_s + 1)).tolist()


@pytest.fixture
def table(tmp_path):
    def read_rows(rows, header="", duration_s=600, **options):
        (tmp_path / "a.csv").write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
        return read_hypnogram(tmp_path / "a.csv", duration_s, **options)

    return read_rows


@pytest.mark.parametrize("name", [*TEXTS, "buzcode.SleepState.states.mat"])
def test_exports_give_their_known_totals(name):
    hypnogram, expected = read(data_path(f"exports/{name}"), name), expected_of(name)
    lengths_s = hypnogram.end_s - hypnogram.start_s
    assert {state: lengths_s[hypnogram.states == state].sum() for state in hypnogram.states} == expected[
        "seconds"
    ]
    if "first_bout" in expected:
        assert each_second(hypnogram, 41) == ["rem"] * 40 + ["wake"]


@pytest.mark.parametrize("name", TEXTS)
@pytest.mark.parametrize("marks", [";,", ",."])
def test_exports_survive_a_spreadsheet(tmp_path, name, marks):
    path = data_path(f"exports/{name}")
    assert each_second(read(resaved(path, tmp_path, *marks), name)) == each_second(read(path, name))


def test_epochs_whose_times_a_spreadsheet_cut_to_minutes(tmp_path):
    text = data_path("exports/sleepsign_stages.txt").read_text()
    (tmp_path / "a.csv").write_text(re.sub(r"( \d\d:\d\d):\d\d", r"\1", text))
    np.testing.assert_array_equal(read(tmp_path / "a.csv", TEXTS[0]).end_s, np.arange(10, 801, 10))


def test_edf_stages_match_edfio():
    path = data_path("exports/edfplus_hypnogram.edf")
    hypnogram, annotations = read_hypnogram(path, 86_400), edfio.read_edf(path).annotations
    names = {"W": "wake", "R": "rem", "?": "unscored"}
    assert hypnogram.states.tolist() == [names.get(each.text[-1], "nrem") for each in annotations]
    assert hypnogram.end_s.tolist() == [each.onset + each.duration for each in annotations]


def test_edf_events_are_no_states(tmp_path):
    annotations = [edfio.EdfAnnotation(start, end - start, state) for start, end, state in BOUTS]
    annotations += [edfio.EdfAnnotation(130, None, "laser"), edfio.EdfAnnotation(140, None, "R")]
    edfio.Edf([edfio.EdfSignal(np.zeros(600), 1)], annotations=annotations).write(tmp_path / "a.edf")
    assert each_second(read_hypnogram(tmp_path / "a.edf", 600)) == TRUTH


@pytest.mark.parametrize(
    "arrays",
    [
        {"arr_0": EPOCHS},
        {"stages": NUMBERS, "epoch_s": 10, "scores": np.arange(60) % 7 / 7, "notes": np.array([{}])},
        dict(zip(["start", "end", "state"], zip(*BOUTS, strict=True), strict=True)),
    ],
)
def test_npz(tmp_path, arrays):
    np.savez(tmp_path / "a.npz", **arrays)
    assert each_second(read_hypnogram(tmp_path / "a.npz", 600, codes=CODES)) == TRUTH


def test_buzcode_with_microarousals_listed_twice(tmp_path):
    ints = {"WAKEstate": [[0, 120], [560, 600]], "NREMstate": [120, 400], "REMstate": [400, 560]}
    savemat(tmp_path / "a.mat", {"SleepState": {"ints": ints | {"MAstate": [560, 600]}, "Auto": ints}})
    assert each_second(read_hypnogram(tmp_path / "a.mat", 600)) == TRUTH


def test_a_legend_above_the_table_explains_the_numbers(table):
    header = (
        "Count:,60\nNonRem,3\nREM,1\nUnscored,255\nWake,2\n\nDate,Time,Time Stamp,Time from Start,a_Numeric"
    )
    rows = [("04/28/25", f"15:{at // 6:02}:{at % 6}0", 0, 10.0 * at, code) for at, code in enumerate(NUMBERS)]
    assert each_second(table(rows, header)) == TRUTH


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("", [(state, end) for _, end, state in BOUTS]),
        ("stage,time", [(state, end) for _, end, state in BOUTS]),
        ("", [(state, end - start) for start, end, state in BOUTS]),
        ("time_s,state", [(10 * at + 10, state) for at, state in enumerate(EPOCHS)]),
        ("", [(code, 1) for code in NUMBERS]),
        ("", [(code, 0.5 + at % 7 / 20) for at, code in enumerate(NUMBERS)]),
        ("Time,Stage", [(f"{45855.9999 + at / 8640:.8f}", state) for at, state in enumerate(EPOCHS)]),
        ("timestamp,state", [(1_750_000_000 + 10 * at, state) for at, state in enumerate(EPOCHS)]),
        ("", [(f"{code:.18e}",) for code in NUMBERS]),
        ("stage,ratio", [(state, at % 7 or "#DIV/0!") for at, state in enumerate(EPOCHS)]),
        ("auto,state", [("rem", state) for state in EPOCHS]),
    ],
)
def test_what_only_one_reading_fits(table, header, rows):
    assert each_second(table(rows, header, codes=CODES)) == TRUTH


@pytest.mark.parametrize(
    ("header", "rows", "choices"),
    [
        ("", [("W", 100), ("N", 250), ("R", 300)], "when each state starts, when it ends, or how long"),
        ("Ann,Bob", list(zip(EPOCHS, EPOCHS[::-1], strict=True)), "'Ann' or 'Bob'"),
        ("", list(zip(NUMBERS, NUMBERS[::-1], strict=True)), "column 1 or column 2"),
    ],
)
def test_what_several_readings_fit_is_refused(table, header, rows, choices):
    with pytest.raises(InputError, match=choices):
        table(rows, header, codes=CODES)


NIGHT = np.repeat(["wake", "nrem", "rem", "nrem"] * 21, [300, 190, 70, 40] * 21).tolist()


def on_the_wall(second, leap_s, style):
    """Of a night that starts at 23:57, in which the clocks change at 02:00."""
    moment = datetime(2025, 3, 31, 23, 57) + timedelta(seconds=second + leap_s * (second >= 7380))
    return moment.strftime(style)


@pytest.mark.parametrize(
    ("leap_s", "style"),
    [(0, "%H:%M:%S"), (-3600, "%H:%M:%S"), (3600, "%d/%m/%Y %H:%M:%S"), (-3600, "%m/%d/%y %I:%M:%S %p")],
)
@pytest.mark.parametrize("layout", ["epochs", "changes", "intervals", "durations"])
def test_daylight_saving_moves_no_label(table, leap_s, style, layout):
    starts = [at for at in range(0, len(NIGHT), 10) if layout == "epochs" or NIGHT[at] != NIGHT[at - 1]]
    header = {"intervals": "start,state,end", "durations": "start,state,duration"}.get(layout, "time,state")
    rows = [
        (
            on_the_wall(at, leap_s, style),
            NIGHT[at],
            end - at if layout == "durations" else on_the_wall(end, leap_s, style),
        )
        for at, end in zip(starts, [*starts[1:], len(NIGHT)], strict=True)
    ]
    hypnogram = table([row[: header.count(",") + 1] for row in rows], header, len(NIGHT))
    assert each_second(hypnogram, len(NIGHT)) == NIGHT
    assert any("daylight" in note for note in hypnogram.notes) == bool(leap_s)


def test_an_hour_left_unscored_is_no_daylight_saving(table):
    rows = [
        (on_the_wall(at, 0, "%H:%M:%S"), NIGHT[at])
        for at in range(0, len(NIGHT), 10)
        if not 7380 <= at < 10_980
    ]
    assert each_second(table(rows, "time,state", len(NIGHT)), len(NIGHT))[10_980:] == NIGHT[10_980:]


BEGAN = datetime(2025, 3, 4, 23, 59, tzinfo=UTC)


@pytest.mark.parametrize("delay_s", [0, 120, -40])
@pytest.mark.parametrize(
    "style", ["%H:%M:%S", "%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M:%S %p", "%Y-%m-%d %H:%M", "unix", "edf"]
)
def test_a_scoring_is_placed_by_its_start_and_the_signal_s(table, tmp_path, style, delay_s):
    moments = [BEGAN + timedelta(seconds=delay_s + 10 * at) for at in range(len(EPOCHS))]
    if style == "edf":
        annotations = [edfio.EdfAnnotation(start, end - start, state) for start, end, state in BOUTS]
        day = edfio.Recording(startdate=moments[0].date())
        edfio.Edf([], recording=day, starttime=moments[0].time(), annotations=annotations).write(
            tmp_path / "a.edf"
        )
        hypnogram = read_hypnogram(tmp_path / "a.edf", 720, began_at=BEGAN)
    else:
        times = [moment.timestamp() if style == "unix" else moment.strftime(style) for moment in moments]
        hypnogram = table(zip(times, EPOCHS, strict=True), "time,state", 720, began_at=BEGAN)
    expected = [TRUTH[at - delay_s] if 0 <= at - delay_s < 600 else "unscored" for at in range(720)]
    assert each_second(hypnogram, 720) == expected


def test_elapsed_times_stay_and_a_scoring_of_another_day_gets_a_note(table):
    elapsed = [(f"00:{at // 6 + 1:02}:{at % 6}0", state) for at, state in enumerate(EPOCHS)]
    assert table(elapsed, "time,state", began_at=datetime(2025, 3, 4, 19)).start_s[0] == 60
    assert table(elapsed, "time,state", began_at=datetime(2025, 3, 5, 0, 1)).start_s[0] == 0
    hypnogram = table(
        [(f"2024-01-01 {time}", state) for time, state in elapsed], "time,state", began_at=BEGAN
    )
    assert each_second(hypnogram) == TRUTH
    assert "do not overlap" in hypnogram.notes[0]


def test_starred_stages_of_sleepsign_count_as_their_stage(tmp_path):
    path = data_path("exports/sleepsign_stages.txt")
    (tmp_path / "a.txt").write_text(path.read_text().replace(",W,", ",W*,"))
    assert each_second(read(tmp_path / "a.txt", path.name)) == each_second(read(path, path.name))
    left_out = read_hypnogram(tmp_path / "a.txt", 800, codes="RW=wake,W*=unscored")
    assert left_out.states.tolist().count("unscored") == 19


@pytest.mark.parametrize("header", ["Date,Time,Stage", "Date,Time,Stage,Time from Start"])
def test_a_column_of_dates_puts_a_scoring_on_its_day_of_a_long_signal(table, header):
    moments = [BEGAN + timedelta(days=1, seconds=10 * at) for at in range(len(EPOCHS))]
    rows = [
        (f"{each:%m/%d/%Y}", f"{each:%H:%M:%S}", EPOCHS[at], 10.0 * at) for at, each in enumerate(moments)
    ]
    hypnogram = table([row[: header.count(",") + 1] for row in rows], header, 2 * 86_400, began_at=BEGAN)
    assert (hypnogram.start_s[0], hypnogram.end_s[-1]) == (86_400, 87_000)
    undated = table([row[1:3] for row in rows], "Time,Stage", 2 * 86_400, began_at=BEGAN)
    assert "first day" in undated.notes[0]
