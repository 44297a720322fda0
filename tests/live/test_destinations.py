import contextlib
import uuid
from types import SimpleNamespace

import pytest

from rtcfc import Config
from rtcfc.live.trigger_outputs import TriggerOutputs
from rtcfc_streams import InputError
from tools.kit.support import read_events, running_rtcfc, wait_for


def opened(**settings):
    source = SimpleNamespace(clock_at=float)
    return contextlib.closing(TriggerOutputs(Config(**settings), source, "run", print, print, is_alone=True))


def test_triggers_go_nowhere_when_their_first_output_is_down():
    with opened(rules=[{"every_s": 1}], serial={"port": "loop://"}, lsl={"markers": False}) as outputs:
        working = outputs.status().destinations
        assert working == ("the stimulator on loop://", "your Python function")
        outputs.by_name["callback"].problem = "it raised"
        assert outputs.status().destinations == working[:1]
    with opened(
        rules=[{"every_s": 1, "outputs": ["callback", "serial"]}], serial={"port": "loop://"}
    ) as outputs:
        outputs.by_name["callback"].problem = "it raised"
        assert outputs.status().destinations == ()


def test_lsl_counts_only_while_somebody_listens():
    import pylsl

    with opened(rig=(rig := uuid.uuid4().hex), rules=[{"every_s": 1, "outputs": "lsl"}]) as outputs:
        assert outputs.status().destinations == ()
        inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", f"rtcfc-{rig}-markers", timeout=30)[0])
        inlet.open_stream(30)
        assert wait_for(lambda: outputs.status().destinations) == ("a listener on LSL",)


@pytest.mark.parametrize(("rule", "hint"), [({"outputs": "mqtt"}, "mqtt"), ({"hold": True}, "arduino")])
def test_a_rule_that_the_outputs_cannot_serve_is_refused(rule, hint):
    with pytest.raises(InputError, match=hint):
        opened(rules=[rule], serial={"port": "loop://"})


def test_arming_with_no_listener_raises_an_alert(tmp_path):
    import numpy as np

    np.save(tmp_path / "lfp.npy", np.random.default_rng(0).normal(size=120_000))
    (tmp_path / "rig.toml").write_text("[[rules]]\nevery_s = 1\n")
    options = ["--config", tmp_path / "rig.toml", "--out", tmp_path / "run", "--view", "none", "--arm"]
    with running_rtcfc("monitor", "--file", tmp_path / "lfp.npy", "--rate", 1000, *options):
        wait_for(lambda: "triggers_unheard" in str(read_events(tmp_path / "run", "alert")), 90)
