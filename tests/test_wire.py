import io
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from rtcfc import Config, wire
from rtcfc.config.outputs import BrokerAddress
from rtcfc.events import Alert, Coupling, Notice, Signal, Started
from rtcfc.outputs.base import Command
from rtcfc.ui.backlog import MAX_EVENTS, Backlog
from tests.ui.signals import coupled, events_for

VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text(),
    lambda inner: (
        st.lists(inner)
        | st.lists(inner).map(tuple)
        | st.dictionaries(st.sampled_from(["array", "class", "tuple", "items", 3]), inner)
    ),
)


def carried(message):
    return wire.read(io.BytesIO(wire.encode(message)))


@given(VALUES)
def test_details_arrive_unchanged(value):
    assert carried(Notice(1.0, "marker", "", {"value": value})).details == {"value": value}


@given(arrays.arrays(arrays.floating_dtypes() | arrays.integer_dtypes(), arrays.array_shapes(min_side=0)))
def test_arrays_arrive_unchanged(array):
    signal = carried(Signal(0.1, 0, array.T, np.arange(3)))
    np.testing.assert_array_equal(signal.samples, array.T, strict=True)
    assert signal.faults.tolist() == [0, 1, 2]


def test_the_engines_events_arrive_with_the_same_mi():
    events = events_for(coupled(13))
    assert [type(carried(event)) for event in events] == [type(event) for event in events]
    assert carried(events[0]).layout == events[0].layout
    last = [event for event in events if isinstance(event, Coupling)][-1]
    assert np.isfinite(last.mi).all()
    np.testing.assert_array_equal(carried(last).mi, last.mi)


def test_settings_and_commands_arrive():
    config = Config(rig="µ", pairs={"delta_hfo": {}})
    assert carried(config).pairs == config.pairs
    assert carried(Command("mark", "window", "ketamine\n")) == Command("mark", "window", "ketamine\n")


def test_paths_and_named_tuples_arrive_and_other_objects_travel_as_text():
    assert carried([Path("run"), np.int16(3), range(2)]) == [Path("run"), 3, "range(0, 2)"]
    assert carried(BrokerAddress.parse("mqtt://h")).host == "h"


def test_only_this_projects_dataclasses_are_built():
    other = wire.encode(Command("stop", "")).replace(
        b"rtcfc.outputs.base:Command", b"argparse:ArgumentTypeError"
    )
    with pytest.raises(ValueError, match="not a message"):
        wire.read(io.BytesIO(other))


def test_half_a_message_is_the_end():
    with pytest.raises(EOFError):
        wire.read(io.BytesIO(wire.encode(Signal(0.1, 0, np.zeros((5, 2)), np.zeros(2)))[:-1]))


def test_a_full_backlog_drops_old_traces_and_keeps_the_layout_and_alerts():
    started, alert = events_for(coupled(1))[0], Alert(0, "bad_channel", "flat")
    signals = [Signal(step, 0, np.zeros((1, 2)), np.zeros(2)) for step in range(MAX_EVENTS + 7)]
    backlog = Backlog()
    backlog.put([started, alert, *signals])
    backlog.close()
    assert isinstance(started, Started)
    assert [event for _, event in iter(backlog.get, None)] == [started, alert, *signals[7:]]
    assert backlog.dropped == 7
