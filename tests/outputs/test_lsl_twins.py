import contextlib
import sys
import uuid
from types import SimpleNamespace

import psutil
import pytest

from rtcfc import Config
from rtcfc.events import Status
from rtcfc.outputs.lsl import LslCoupling, LslMarkers
from rtcfc.outputs.lsl_twins import TwinWatch
from rtcfc_streams.lsl import LiveStream
from tools.kit.support import wait_for


def test_two_monitors_with_one_name_are_told_once_and_a_third_is_not():
    rig = f"it's {uuid.uuid4().hex}"
    posted, outputs = [[], [], []], []
    with contextlib.ExitStack() as stack:
        live = stack.enter_context(contextlib.closing(LiveStream(rig)))
        sources = [live, live, SimpleNamespace(clock_at=None)]
        for name, source, inbox in zip([f"{rig}-m09", rig, rig], sources, posted, strict=True):
            run_id = uuid.uuid4().hex
            stack.callback(LslMarkers(name, run_id, None).close)
            outputs.append(LslCoupling(Config(rig=name), run_id, source, inbox.append))
            stack.callback(outputs[-1].close)

        def look():
            live.read(0)
            for output in outputs * 2:
                output.send([Status(0, "running")])
            return posted[1] and posted[2]

        wait_for(look)
    assert [[alert.kind for alert in alerts] for alerts in posted] == [
        [],
        ["rig_name_shared"],
        ["rig_name_shared"],
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="Wine does not list a process's sockets.")
def test_many_animals_take_no_more_of_lsls_ports_than_one():
    def n_ports():
        return len(psutil.Process().net_connections("udp"))

    def watch(animal):
        return TwinWatch(f"rig1-m{animal}", uuid.uuid4().hex, [].append, None)

    watches = [watch(0)]
    n_for_one = n_ports()
    watches += [watch(animal) for animal in range(1, 16)]
    assert n_ports() <= n_for_one + 2
