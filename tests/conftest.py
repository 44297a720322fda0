"""Keeps every test on loopback, off the screen and repeatable."""

import os
import signal
import tempfile
import uuid
from pathlib import Path

from hypothesis import HealthCheck, settings

from tools.kit.support import lsl_config

# liblsl reads its configuration once, so this comes before any test imports pylsl.
_scratch = tempfile.TemporaryDirectory(prefix="rtcfc-tests-")
os.environ["LSLAPICFG"] = str(lsl_config(Path(_scratch.name), f"test-{uuid.uuid4().hex}"))
os.environ["RTCFC_RIGS"] = ""  # No test looks for a rig that it has not started.
os.environ["QT_QPA_PLATFORM"] = "offscreen"
os.environ["XDG_CONFIG_HOME"] = _scratch.name
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# A shell's background job ignores Ctrl-C, and so would every command that a test starts.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_unconfigure():
    _scratch.cleanup()
