"""`rtcfc monitor --arm` on a real-time replay of real LFP, with a trough rule for each animal."""

import contextlib
import uuid

import numpy as np

from rtcfc_streams import ArrayRecording, StreamInfo
from rtcfc_streams.lsl import Replay
from tools.kit.broker import HOST, Subscriber
from tools.kit.phase_scoring import bias_and_spread_deg, offline_phase_deg
from tools.kit.reference import tort_microvolts
from tools.kit.stimulators import PulsePalDouble
from tools.kit.support import read_csv, read_events, run_rtcfc

DURATION_S = 24
"""The predictor takes about 14 s to lock."""
PINS = 4
# On a slow test machine a trigger may be late. The check is of the time at which it really left.
SETTINGS = '[triggers]\nmax_late_ms = 50\n[[rules]]\nphase_deg = "trough"\n'


def check_phase_locked_run(folder, broker_port, n_animals):
    """Fails unless the Pulse Pals, the broker and the log agree. Returns a line that says how it went."""
    rig, lfp = uuid.uuid4().hex, tort_microvolts("lfpHG")
    x = np.column_stack([np.roll(lfp, -30_000 * animal)[:90_000] for animal in range(n_animals)])
    with contextlib.ExitStack() as stack:
        pals = [stack.enter_context(PulsePalDouble()) for _ in range(0, n_animals, PINS)]
        subscriber = stack.enter_context(Subscriber(broker_port, "rtcfc/+/trigger"))
        stack.enter_context(
            Replay(ArrayRecording(x, StreamInfo.unnamed(1000, n_animals)), name=rig, wait_s=120)
        )
        tables = [
            f'[[animals]]\nname = "m{animal}"\nchannels = ["ch{animal}"]\n[animals.serial]\n'
            f'port = "{pals[animal // PINS].port}"\ndevice = "pulse_pal"\npin = {1 + animal % PINS}\n'
            for animal in range(n_animals)
        ]
        (config := folder / f"{rig}.toml").write_text(f'rig = "{rig}"\n{SETTINGS}' + "".join(tables))
        options = ["--stream", rig, "--config", config, "--out", folder / rig, "--view", "none"]
        run_rtcfc(
            "monitor", "--arm", "--mqtt", f"mqtt://{HOST}:{broker_port}", "--duration", DURATION_S, *options
        )
    errors_deg = []
    for animal in range(n_animals):
        run = folder / rig / f"m{animal}"
        alarms = [alert for alert in read_events(run, "alert") if alert["severity"] == "alarm"]
        sent = [row for row in read_csv(run / "triggers.csv") if row["outcome"] == "sent"]
        logged_s = np.array([float(row["time_s"]) for row in sent])
        pulses_s = np.array(
            [start_ms / 1000 for start_ms, _ in pals[animal // PINS].pulses(1 + animal % PINS)]
        )
        heard = [trigger["id"] for trigger in subscriber.payloads(f"{rig}-m{animal}/trigger")]
        assert not alarms, alarms
        assert len(pulses_s) == len(sent) >= 5, f"m{animal}: {len(pulses_s)} pulses, {len(sent)} logged"
        sent_ids = {int(row["id"]) for row in sent}
        assert len(sent_ids.intersection(heard)) == len(heard) > len(sent) / 2, f"Heard {heard} of {sent_ids}"
        # The device's own times, with only their offset taken from the log.
        times_s = pulses_s + np.median(logged_s - pulses_s)
        errors_deg += list(offline_phase_deg(x[:, animal], 1000, times_s) - 180)
    assert not any(pal.sins for pal in pals), [pal.sins for pal in pals]
    bias_deg, spread_deg = bias_and_spread_deg(errors_deg)
    assert abs(bias_deg) < 30, f"The pulses miss the troughs by {bias_deg:.0f} degrees."
    assert spread_deg < 50, f"The pulses scatter by {spread_deg:.0f} degrees."
    return f"{n_animals} armed: {len(errors_deg)} pulses, {bias_deg:+.0f} +- {spread_deg:.0f} degrees off"
