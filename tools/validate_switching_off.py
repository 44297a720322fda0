"""The time until the output is low, for each way of stopping or failing and for each device.

python -m tools.validate_switching_off

The monitor is armed on a replay of real LFP. The devices are doubles, and the Arduino a simulated board
that runs the real sketch.
"""

import argparse
import os
import random
import tempfile
import time
import uuid
from pathlib import Path

from tools.kit.armed_monitor import HOLD, LONG_PULSE, WAYS, PlainLine, armed_monitor
from tools.kit.stimulators import PulsePalDouble, SimulatedUno, build_uno
from tools.kit.support import lsl_config

DEVICES = {
    "Arduino, hold": ("arduino", HOLD),
    "Pulse Pal, hold": ("pulse_pal", HOLD),
    "Pulse Pal, long pulse": ("pulse_pal", LONG_PULSE),
    "Plain port, long pulse": ("plain", LONG_PULSE),
}


def time_to_low_s(scratch, firmware, way, device, rule):
    (folder := scratch / uuid.uuid4().hex).mkdir()
    kinds = {
        "arduino": lambda: SimulatedUno(firmware, folder),
        "pulse_pal": PulsePalDouble,
        "plain": PlainLine,
    }
    with kinds[device]() as stimulator, armed_monitor(folder, stimulator, device, rule) as rig:
        time.sleep(random.uniform(0.5, 1))  # So that it falls anywhere between two renewals.
        wait_s = rig.time_to_low_s(way)
    return float("inf") if wait_s is None else wait_s


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=3, help="The table gives the longest of them.")
    parser.add_argument("words", nargs="*", help="Only the ways that hold one of these.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        os.environ["LSLAPICFG"] = str(lsl_config(scratch, uuid.uuid4().hex))
        firmware = build_uno(scratch)
        print(f"| | {' | '.join(DEVICES)} |\n" + "|---" * (1 + len(DEVICES)) + "|")
        for way in WAYS:
            if options.words and not any(word in way for word in options.words):
                continue
            longest_s = [
                max(time_to_low_s(scratch, firmware, way, *kind) for _ in range(options.runs))
                for kind in DEVICES.values()
            ]
            cells = ["stays on" if each == float("inf") else f"{1000 * each:.0f} ms" for each in longest_s]
            print(f"| {way} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
