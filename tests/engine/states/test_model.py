import copy
import json
import random

import numpy as np
import pytest

from rtcfc import load_model
from rtcfc.engine.states.scorer import Scorer
from rtcfc.events.state_names import EMG, FEATURES, NREM
from rtcfc_streams import InputError
from tests.scoring.test_hypnogram import damaged


def shape(*means):
    names = "delta_db", "theta_delta_db", "emg_db"
    spreads = {name: {"mean": mean, "sd": 2} for name, mean in zip(names, means, strict=True)}
    return {"seconds": 600, "features": spreads}


# Version 1 as users hold it. Every later release must open this.
VERSION_1 = {
    "format_version": 1,
    "baseline": "mouse1.edf",
    "labelled": True,
    "channel": "EEG",
    "emg_from_lfp": False,
    "states": {
        "active_wake": shape(20, 10, 34),
        "quiet_wake": shape(22, -2, 26),
        "nrem": shape(30, -8, 18),
        "rem": shape(20, 10, 14),
    },
}


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_version_1_opens_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "model.json").write_text(json.dumps(VERSION_1), encoding=encoding)
    assert load_model(tmp_path / "model.json").gaussians().mean[NREM, EMG] == 18


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 2}, "Update rtcfc"),
        ({"states": {"nrem": shape(1, 2, 3)}}, "must include active_wake"),
        ({"chanel": "EEG"}, "Did you mean 'channel'"),
    ],
)
def test_refusals_name_the_cause(tmp_path, change, message):
    (tmp_path / "model.json").write_text(json.dumps(VERSION_1 | change), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "model.json")


def edited(chance):
    model = node = copy.deepcopy(VERSION_1)
    while isinstance(node[key := chance.choice([*node, *{"states"} & set(node)])], dict):
        if chance.random() < 0.3:
            break
        node = node[key]
    if chance.random() < 0.4:
        del node[key]
    else:
        node[key] = chance.choice([None, "", [], {}, -1, 0, 0.01, 999, 1e300, float("nan"), True])
    return json.dumps(model).encode()


@pytest.mark.filterwarnings("error")
def test_a_damaged_model_is_refused_or_works(tmp_path):
    chance, path, refusals, n_files = random.Random(0), tmp_path / "model.json", [], 400
    for index in range(n_files):
        path.write_bytes(edited(chance) if index % 2 else damaged(json.dumps(VERSION_1).encode(), chance))
        try:
            scorer = Scorer(load_model(path).gaussians(), nrem_before_rem_s=index % 3)
        except InputError as error:
            refusals.append(str(error))
            continue
        for features in np.random.default_rng(index).uniform(10, 30, (3, len(FEATURES))):
            assert 0 <= scorer.step(features).confidence <= 1
    assert all("model.json" in message for message in refusals)
    assert 0.5 < len(refusals) / n_files < 0.95
