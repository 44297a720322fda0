"""Live triggers, as a Mosquitto subscriber hears them, with real LFP pushed by a plain pylsl outlet.

`python -m tools.benchmark_latency phase` gives the true theta phase at the moment of hearing.
`python -m tools.benchmark_latency delay` gives the time from the push of the deciding sample, beside a bare
LSL-to-MQTT relay that reads the same stream. Everything stays on loopback.
"""

import argparse
import gc
import os
import subprocess
import sys
import tempfile
import time
import uuid
from collections import Counter
from pathlib import Path

import numpy as np

from tools.kit.broker import HOST
from tools.kit.live_rig import RATE_HZ, live_rig
from tools.kit.phase_scoring import bias_and_spread_deg, offline_phase_deg
from tools.kit.reference import tort_microvolts
from tools.kit.support import listen_to_every_hop, lsl_config, read_csv

CONFIGURATIONS = {
    "phase": "[[rules]]\nphase_deg = 180\n",
    # With no lead a trigger leaves at once. None should expire, or the figure would miss the slow ones.
    "delay": "[triggers]\nmax_late_ms = 100\n[[rules]]\nphase_deg = 180\nlead_ms = 0\n",
}
LOADS = {"none": (1, 1, 1), "probe": (1, 384, 1), "animals": (8, 4, 1), "armed": (8, 4, 8)}
"""How many animals, how many channels each has, and how many animals, from the last, have the rule."""
RELAY = """
import socket, sys, paho.mqtt.client as paho, pylsl
name, host, port = sys.argv[1:]
client = paho.Client(paho.CallbackAPIVersion.VERSION2)
client.connect(host, int(port), keepalive=3600)
client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
inlet = pylsl.StreamInlet(pylsl.resolve_byprop("name", name)[0], recover=False)
inlet.open_stream()
print(flush=True)
n_samples = 0
while True:
    if n_new := len(inlet.pull_chunk(1.0, min_samples=1, as_numpy=True)[1]):
        client.publish("rtcfc/bare/relay", f"[{n_samples}, {n_samples + n_new}]")
        n_samples += n_new
"""


def triggers_heard(rig):
    if not (heard := rig.subscriber.on("trigger")) or "disarmed" in str(rig.subscriber.payloads("alert")):
        sys.exit("The run gives no figures: no trigger came, or the rig disarmed itself.")
    return heard


def configuration(measure, n_animals, n_channels, n_armed):
    if n_animals == 1:
        return CONFIGURATIONS[measure]
    shared, rule = CONFIGURATIONS[measure].split("[[rules]]")
    return shared + "".join(
        f'[[animals]]\nname = "m{animal}"\nchannels = ["{first}-{first + n_channels - 1}"]\n'
        + f"[[animals.rules]]{rule}" * (animal >= n_animals - n_armed)
        for animal, first in enumerate(range(0, n_animals * n_channels, n_channels))
    )


def trigger_rows(rig):
    return [row for table in rig.run.rglob("triggers.csv") for row in read_csv(table)]


def measure_phase(rig, x, chunk_samples):
    rig.play(x, chunk_samples)
    heard = triggers_heard(rig)
    times_s = [message.clock_s - rig.began_s for message in heard]
    bias, spread = bias_and_spread_deg(offline_phase_deg(x[:, 0], RATE_HZ, times_s) - 180)
    lead_ms = np.median([1000 * (message.json["time_s"] - message.json["decided_s"]) for message in heard])
    print(f"At the subscriber: SD {spread:.1f}°, bias {bias:+.1f}°, with a lead of {lead_ms:.0f} ms")
    rows = [row for row in trigger_rows(rig) if row["outcome"] == "sent"]
    bias, spread = bias_and_spread_deg(
        [float(phase) - 180 for row in rows if (phase := row["achieved_phase_deg"])]
    )
    print(f"By its own score:  SD {spread:.1f}°, bias {bias:+.1f}°")


def measure_delay(rig, x, chunk_samples):
    command = [sys.executable, "-c", RELAY, rig.name, HOST, str(rig.broker.port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as relay:
        try:
            relay.stdout.readline()
            rig.play(x, chunk_samples)
            time.sleep(0.2)
        finally:
            relay.kill()
    relayed_s = {
        sample: message.clock_s for message in rig.subscriber.on("relay") for sample in range(*message.json)
    }
    triggered = [(round(m.json["decided_s"] * RATE_HZ), m.clock_s) for m in triggers_heard(rig)]
    relayed = [(sample, relayed_s[sample]) for sample, _ in triggered]
    delays_ms = [
        [1000 * (heard_s - rig.pushed_s[sample]) for sample, heard_s in heard]
        for heard in (triggered, relayed)
    ]
    ours, bare = np.percentile(delays_ms, [50, 99], axis=1).T
    return ours, bare, ours - bare


def tell_delays(runs):
    for name, figures in zip(("rtcfc", "bare relay", "difference"), np.swapaxes(runs, 0, 1), strict=True):
        median_ms, tail_ms = np.median(figures, axis=0)
        print(
            f"{name:<10}  median {median_ms:5.2f} ms, 99th percentile {tail_ms:5.2f} ms "
            f"({figures[:, 1].min():.2f} to {figures[:, 1].max():.2f} in {len(runs)} runs)"
        )


def run_once(options, text, x, folder):
    folder.mkdir()
    with live_rig(folder, text, options.view, x.shape[1]) as rig:
        measure = {"phase": measure_phase, "delay": measure_delay}[options.measure]
        rigs = [f"rig1-{path.name}" for path in rig.run.iterdir() if path.name[0] == "m" and path.is_dir()]
        listeners = listen_to_every_hop(rigs or ["rig1"])
        figures = measure(rig, x, options.chunk_ms)
        assert all(listener.samples_available() for listener in listeners)
        rig.stop()
        print("Outcomes:", dict(Counter(row["outcome"] for row in trigger_rows(rig))), flush=True)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("measure", choices=CONFIGURATIONS)
    parser.add_argument("--chunk-ms", type=int, default=5, choices=[1, 2, 5, 10, 20, 25, 40, 50])
    parser.add_argument("--seconds", type=int, default=120)
    parser.add_argument("--runs", type=int, default=1)
    parser.add_argument("--view", default="none", choices=["none", "window"])
    parser.add_argument("--load", default="none", choices=LOADS, help="384 channels, or 8 animals of 4")
    options = parser.parse_args()
    n_animals, n_channels, n_armed = LOADS[options.load]
    lfp = tort_microvolts("lfpHG").astype(np.float32)
    shifts = np.arange(n_animals * n_channels) * len(lfp) // (n_animals * n_channels)
    x = np.column_stack([np.roll(lfp, shift)[: options.seconds * RATE_HZ] for shift in shifts])
    text = configuration(options.measure, n_animals, n_channels, n_armed)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["LSLAPICFG"] = str(lsl_config(Path(scratch), uuid.uuid4().hex, n_ports=64))
        os.environ["XDG_CONFIG_HOME"] = scratch  # the window's own layout, not the user's
        os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")
        gc.disable()  # its pauses here would count as delay
        runs = [run_once(options, text, x, Path(scratch, str(run))) for run in range(options.runs)]
    if options.measure == "delay":
        tell_delays(runs)


if __name__ == "__main__":
    main()
