"""Takes the README's picture: runs the demo's window under Xvfb, and keeps the picture that the run leaves.

python -m tools.screenshot
"""

import os
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from tools.kit.support import ROOT, RTCFC, wait_for

DEMO_S = 16  # ends in the first bout of REM
PICTURE = ROOT / "docs" / "images" / "window.png"


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch, "baseline")
        command = ["xvfb-run", "-a", "-s", "-screen 0 1440x860x24", *RTCFC, "demo", "--view", "window"]
        command += ["--duration", str(DEMO_S), "--out", run]
        # A fresh configuration folder gives the window its default layout.
        env = os.environ | {"XDG_CONFIG_HOME": scratch, "QT_QPA_PLATFORM": "xcb"}
        subprocess.run(command, env=env, check=True)
        wait_for((run / "window.png").exists)
        with Image.open(run / "window.png") as picture:
            picture.convert("RGB").quantize(256, Image.Quantize.FASTOCTREE).save(PICTURE, optimize=True)
    print(f"Wrote {PICTURE} ({PICTURE.stat().st_size // 1000} kB)")


if __name__ == "__main__":
    main()
