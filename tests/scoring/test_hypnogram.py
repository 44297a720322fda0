import random
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

from rtcfc.scoring.hypnogram import read_hypnogram
from rtcfc_streams import InputError

# Fifteen epochs of 4 s.
LETTERS = list("WWWNNNNNNNRRRRW")
NUMBERS = [{"R": 1, "W": 2, "N": 3}[letter] for letter in LETTERS]
CODES = "1=rem,2=wake,3=nrem"
TRUTH = ["wake"] * 12 + ["nrem"] * 28 + ["rem"] * 16 + ["wake"] * 4
BOUTS = [(0, 12, "Wake"), (12, 40, "SWS"), (40, 56, "PS"), (56, 60, "Wake")]


def epochs(line):
    return "".join(line(index, letter) + "\n" for index, letter in enumerate(LETTERS))


def bouts(line):
    return "".join(line(*bout) + "\n" for bout in BOUTS)


TEXTS = {
    "a label per line": "\n".join(LETTERS),
    "one row": ",".join(LETTERS),
    "named column": "Stage\n" + "\n".join(LETTERS),
    "numbered from 1": "Epoch,Stage\n" + epochs(lambda index, letter: f"{index + 1},{letter}"),
    "timed epochs": "time_s,state\n" + epochs(lambda index, letter: f"{4 * index},{letter}"),
    "milliseconds": "Time (ms)\tScore\n" + epochs(lambda index, letter: f"{4000 * index}\t{letter}"),
    "clock over midnight": "Time,Stage\n"
    + epochs(
        lambda index, letter: f"{'23:59' if index < 5 else '00:00'}:{(40 + 4 * index) % 60:02},{letter}"
    ),
    "intervals": "start,end,state\n" + bouts(lambda *bout: "{},{},{}".format(*bout)),
    "intervals with no names": bouts(lambda *bout: "{},{},{}".format(*bout)),
    "state first": "State,From,To\n" + bouts(lambda *bout: "{2},{0},{1}".format(*bout)),
    "durations": "onset,duration,stage\n" + bouts(lambda start, end, state: f"{start},{end - start},{state}"),
    "durations alone": "state,duration\n" + bouts(lambda start, end, state: f"{state},{end - start}"),
    "ends alone": "end_s,state\n" + bouts(lambda start, end, state: f"{end},{state}"),
    "changes": "start_s,state\n" + bouts(lambda start, end, state: f"{start},{state}"),
    "spreadsheet": "Mouse 3;;\n;;\nStart (s);End (s);State\n"
    + bouts(lambda *bout: '{},0;{},0;" {} "'.format(*bout))
    + ";;\n",
}


@pytest.fixture
def csv(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "labels.csv").write_bytes(text.encode(encoding))
        return tmp_path / "labels.csv"

    return write


def each_second(path, **options):
    return read_hypnogram(path, 60, **options).just_before(np.arange(1.0, 61)).tolist()


@pytest.mark.parametrize("layout", TEXTS)
def test_every_layout_gives_the_same_states(csv, layout):
    for encoding, newline in ("utf-8", "\n"), ("utf-8-sig", "\r\n"), ("utf-16", "\r\n"):
        assert each_second(csv(TEXTS[layout].replace("\n", newline), encoding), epoch_s=4) == TRUTH


@pytest.mark.parametrize(
    "spellings",
    ["W N R", "Wake NREM REM", "wake sws ps", "AWAKE Non-REM Paradoxical", "Wk NR REM_sleep", "w S P"],
)
def test_the_usual_spellings(csv, spellings):
    names = dict(zip("WNR", spellings.split(), strict=True))
    assert each_second(csv("\n".join(names[letter] for letter in LETTERS)), epoch_s=4) == TRUTH


@pytest.mark.parametrize(
    "array",
    [
        np.array(LETTERS),
        np.array(LETTERS, "S"),
        np.array(NUMBERS),
        np.array(NUMBERS, float)[:, None],
        np.array([(0, 12, 2), (12, 40, 3), (40, 56, 1), (56, 60, 2)]),
        np.array(BOUTS, [("start", float), ("end", float), ("state", "U8")]),
    ],
)
def test_numpy_files(tmp_path, array):
    np.save(tmp_path / "labels.npy", array)
    assert each_second(tmp_path / "labels.npy", epoch_s=4, codes=CODES) == TRUTH


@pytest.mark.parametrize(
    "variables",
    [
        {"labels": NUMBERS, "epoch_length": 4},
        {"scoring": {"stages": np.array(LETTERS, object), "epochLen": 4}},
        {"hypnogram": "".join(LETTERS), "epoch_s": 4},
        {"ints": {"WAKEstate": [[0, 12], [56, 60]], "NREMstate": [[12, 40]], "REMstate": [[40, 56]]}},
    ],
)
def test_matlab_files(tmp_path, variables):
    savemat(tmp_path / "labels.mat", variables)
    assert each_second(tmp_path / "labels.mat", codes=CODES) == TRUTH


def test_a_pickle_is_never_run(tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "sprung",)

    np.save(tmp_path / "labels.npy", np.array([Trap()] * 15))
    with pytest.raises(InputError, match="plain array"):
        each_second(tmp_path / "labels.npy")
    assert not (tmp_path / "sprung").exists()


def test_numbers_mean_only_what_the_codes_say(csv):
    path = csv("\n".join(map(str, NUMBERS)))
    with pytest.raises(InputError, match="--codes"):
        each_second(path, epoch_s=4)
    assert each_second(path, epoch_s=4, codes=CODES) == TRUTH
    assert each_second(path, epoch_s=4, codes="1=W; 2=PS; 3=SWS")[0] == "rem"


def test_the_epoch_is_inferred_only_where_one_length_fits(csv):
    path = csv("\n".join(LETTERS * 60))
    hypnogram = read_hypnogram(path, 3600)
    assert hypnogram.end_s[0] == 4
    assert "4 s" in hypnogram.notes[0]
    with pytest.raises(InputError, match="--epoch"):
        read_hypnogram(path, 3000)


def test_what_no_row_covers_is_unscored(csv):
    states = each_second(csv("start,end,state\n10,20,REM\n20,25,artefact\n30,40,W\n"))
    assert states == ["unscored"] * 10 + ["rem"] * 10 + ["unscored"] * 10 + ["wake"] * 10 + ["unscored"] * 20


@pytest.mark.parametrize(
    ("text", "codes", "message"),
    [
        ("W\nN\nRME\nR\nR\n", None, "Line 3 .* 'RME'"),
        ("1\n2\n3\n4\n", CODES, "Line 4 .* '4'"),
        ("1\n2\n", "1=rem,1=wake", "each code once"),
        ("1\n2\n", "1=dozing", "1=dozing"),
        ("start,end,state\n0,30,W\n20,60,N\n", None, "Line 3 .* overlaps"),
        ("start,end,state\n0 s,30,W\n30 s,60,N\n", None, "Line 2 .* '0 s' for a time"),
        ("start_sample,state\n0,W\n30000,N\n", None, "not in seconds"),
        ("", None, "empty"),
    ],
)
def test_refusals_name_the_cause(csv, text, codes, message):
    with pytest.raises(InputError, match=message):
        each_second(csv(text), epoch_s=4, codes=codes)


PIECES = [*(bytes([byte]) for byte in b'\n,;\t"\0\xff-.:'), b"nan", b"inf", b"1e400", b"9" * 30, b"end", b""]


def damaged(data, chance):
    data = bytearray(data)
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(data) + 1)
        data[at : at + chance.choice([0, 1, 1, 3, 30, 999])] = chance.choice([*PIECES, chance.randbytes(2)])
    return bytes(data)


@pytest.mark.filterwarnings("error")
def test_a_damaged_file_is_read_or_refused(tmp_path):
    np.save(tmp_path / "whole.npy", np.c_[np.arange(15.0) * 4, NUMBERS])
    savemat(tmp_path / "whole.mat", {"labels": NUMBERS, "epoch_length": 4}, do_compression=True)
    wholes = [(".csv", text.encode()) for text in TEXTS.values()]
    wholes += [(suffix, (tmp_path / f"whole{suffix}").read_bytes()) for suffix in (".npy", ".mat")] * 2
    chance, refusals, n_files = random.Random(0), [], 400
    for index in range(n_files):
        suffix, data = chance.choice(wholes)
        path = tmp_path / f"{index}{suffix}"
        path.write_bytes(damaged(data, chance))
        try:
            hypnogram = read_hypnogram(path, 60, chance.choice([None, 4]), chance.choice([None, CODES]))
        except InputError as error:
            refusals.append((path.name, str(error)))
            continue
        assert np.isfinite([hypnogram.start_s, hypnogram.end_s]).all()
        assert (np.diff(hypnogram.start_s) >= 0).all()
        assert (hypnogram.end_s >= hypnogram.start_s).all()
    assert [message for name, message in refusals if name not in message] == []
    assert 0.1 < len(refusals) / n_files < 0.9
