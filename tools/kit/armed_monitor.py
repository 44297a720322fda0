"""`rtcfc monitor --arm` with its output on, and the ways in which it can stop or fail."""

import contextlib
import os
import select
import signal
import threading
import time
import tty
import uuid

import psutil

from rtcfc_streams import ArrayRecording, StreamInfo
from rtcfc_streams.lsl import Replay
from tools.kit.broker import Mosquitto, Subscriber
from tools.kit.reference import tort_microvolts
from tools.kit.support import running_rtcfc, wait_for

HOLD = '[[rules]]\nhold = "steady"\n'
LONG_PULSE = "pulse_ms = 60000\n[[rules]]\nevery_s = 1\n"


class PlainLine:
    """The far end of a plain port, where the last byte is the level."""

    def __init__(self):
        self._far, self._near = os.openpty()
        tty.setraw(self._near)
        self.port, self._level = os.ttyname(self._near), 0

    def is_high(self, pin):
        while select.select([self._far], [], [], 0)[0]:
            self._level = os.read(self._far, 100)[-1]
        return bool(self._level)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._far)
        os.close(self._near)


class ArmedMonitor:
    def __init__(self, process, stimulator, pin, broker, subscriber, replay, keyboard, run):
        self.process, self.broker, self.subscriber, self.run = process, broker, subscriber, run
        self._stimulator, self._pin, self._replay, self._keyboard = stimulator, pin, replay, keyboard
        wait_for(self.is_high, 90)
        [self.analysis] = psutil.Process(process.pid).children()

    def is_high(self):
        return self._stimulator.is_high(self._pin)

    def time_to_low_s(self, way, patience_s=3.0):
        """Until the output has gone low for good, or None if it has not within `patience_s`."""
        began_s = high_s = time.perf_counter()
        WAYS[way](self)
        # A Pulse Pal's hold has short breaks.
        while (now_s := time.perf_counter()) < high_s + 0.15:
            high_s = now_s if self.is_high() else high_s
            if high_s > began_s + patience_s:
                return None
            time.sleep(0.0005)
        return high_s - began_s

    def press_d(self):
        os.write(self._keyboard, b"d")

    def press_d_with_a_frozen_broker(self):
        self.broker.process.send_signal(signal.SIGSTOP)
        self.press_d()

    def press_ctrl_c(self):
        os.write(self._keyboard, b"\x03")

    def stop_signal(self):
        threading.Thread(target=self._replay.__exit__).start()

    def kill_both(self):
        self.analysis.kill()
        self.process.kill()


WAYS = {
    "D in the terminal view": ArmedMonitor.press_d,
    "The same, with the broker frozen": ArmedMonitor.press_d_with_a_frozen_broker,
    "MQTT disarm": lambda rig: rig.subscriber.publish("rtcfc/rig1/command", "disarm"),
    "Ctrl-C": ArmedMonitor.press_ctrl_c,
    "The signal stops": ArmedMonitor.stop_signal,
    "The analysis dies": lambda rig: rig.analysis.kill(),
    "The analysis hangs": lambda rig: rig.analysis.suspend(),
    "The trigger process dies": lambda rig: rig.process.kill(),
    "The trigger process hangs": lambda rig: rig.process.send_signal(signal.SIGSTOP),
    "Both die": ArmedMonitor.kill_both,
}


@contextlib.contextmanager
def armed_monitor(folder, stimulator, device, rule):
    """On a replay of real LFP over LSL, in a terminal of its own, with a real broker."""
    name, run, pin = uuid.uuid4().hex, folder / "run", 2 if device == "arduino" else 1
    (folder / "rig.toml").write_text(f'[serial]\nport = "{stimulator.port}"\ndevice = "{device}"\n{rule}')
    recording = ArrayRecording(tort_microvolts("lfpHG")[:, None], StreamInfo.unnamed(1000, 1))
    keyboard, terminal = os.openpty()
    threading.Thread(target=_drain, args=(keyboard,), daemon=True).start()
    options = ["--stream", name, "--config", folder / "rig.toml", "--out", run, "--view", "terminal"]
    in_terminal = {
        "stdin": None,
        "preexec_fn": lambda: os.login_tty(terminal),
        "env": os.environ | {"TERM": "xterm"},
    }
    with (
        Mosquitto() as broker,
        Subscriber(broker.port) as subscriber,
        Replay(recording, name=name, wait_s=120) as replay,
        running_rtcfc("monitor", "--arm", "--mqtt", broker.url, *options, **in_terminal) as process,
    ):
        os.close(terminal)
        rig = ArmedMonitor(process, stimulator, pin, broker, subscriber, replay, keyboard, run)
        try:
            yield rig
        finally:
            children = psutil.Process(process.pid).children() if process.poll() is None else []
            for each in [rig.analysis, *children]:
                with contextlib.suppress(psutil.Error):
                    each.kill()


def _drain(keyboard):
    with contextlib.suppress(OSError):
        while os.read(keyboard, 65536):
            pass
    os.close(keyboard)
