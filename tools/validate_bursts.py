"""How well a rule finds bursts: `python -m tools.validate_bursts`.

The bursts are simulated, and the signal under them is real. Triggers on the signal as it is count as false,
although some may be the animal's own bursts.
"""

import numpy as np

from rtcfc.events import Trigger
from tools.kit.bursts import delays_s, plant_bursts
from tools.kit.phase_scoring import RECORDINGS, only, real_lfp, rehearse

RIPPLE_HZ, RIPPLE_S = (150, 250), 0.06
SIZES_SD = (10, 6)


def trigger_times_s(x, rate_hz):
    return [trigger.time_s for trigger in only(Trigger, rehearse(x, rate_hz, {"burst_hz": RIPPLE_HZ}))]


def main():
    print(
        "| Recording | False triggers a minute |" + "".join(f" Found at {sd} SD | Delay |" for sd in SIZES_SD)
    )
    print("|---" * (2 + 2 * len(SIZES_SD)) + "|")
    for name in RECORDINGS:
        x, rate_hz = real_lfp(name)
        cells = [name, f"{len(trigger_times_s(x, rate_hz)) / (len(x) / rate_hz / 60):.1f}"]
        for size_sd in SIZES_SD:
            planted, starts_s = plant_bursts(x, rate_hz, RIPPLE_HZ, RIPPLE_S, size_sd)
            found_s = delays_s(starts_s, RIPPLE_S, trigger_times_s(planted, rate_hz))
            cells += [f"{np.isfinite(found_s).mean():.0%}", f"{1000 * np.nanmedian(found_s):.0f} ms"]
        print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
