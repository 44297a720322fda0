"""Topics and payloads."""

import json
import math
import re
import time
from datetime import UTC, datetime
from typing import Any, Literal
from urllib.parse import quote

from rtcfc.events import Trigger

ROOT = "rtcfc"
MAX_COMMAND_BYTES = 1000
_ENCODER = json.JSONEncoder(allow_nan=False, separators=(",", ":"))


def topic(rig: str, leaf: str) -> str:
    """A rig's topic. What would split or widen it, or make a broker hang up, is percent-encoded."""
    level = "".join(c if c.isprintable() and c not in "/+#%" else quote(c, "", errors="replace") for c in rig)
    return f"{ROOT}/{level}/{leaf}"


def utc_text(unix_s: float) -> str:
    return datetime.fromtimestamp(unix_s, UTC).isoformat(timespec="microseconds")


def encode(time_s: float, unix_s: float, fields: dict[str, Any]) -> bytes:
    """A payload, which has the time of the signal and of the clock."""
    return _json({"time_s": time_s, "utc": utc_text(unix_s), **fields})


def encode_trigger(trigger: Trigger, deadline_s: float) -> bytes:
    unix_s = time.time()
    fields = {
        "id": trigger.id,
        "rule": trigger.rule,
        "expires_utc": utc_text(unix_s + deadline_s - time.perf_counter()),
        "channel": trigger.channel,
        "target_phase_deg": trigger.target_phase_deg,
        "decided_s": trigger.decided_s,
    }
    return encode(trigger.time_s, unix_s, fields)


def _json(payload: object) -> bytes:
    try:
        return _ENCODER.encode(payload).encode()
    except (ValueError, TypeError):
        return _ENCODER.encode(_plain(payload)).encode()


def _plain(value: Any) -> Any:
    """`value` in types that JSON has, with null for what is not a number."""
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if isinstance(value, int | None) else str(value)


def decode(payload: bytes) -> dict[str, Any]:
    """The JSON object in a payload from anywhere; empty if there is none."""
    try:
        fields = json.loads(payload)
    except (ValueError, RecursionError):
        return {}
    return fields if isinstance(fields, dict) else {}


def parse_command(payload: bytes) -> Literal["arm", "disarm"] | None:
    """The bare word or `{"command": word}`. Anything that says `disarm` disarms; `arm` must be exact."""
    if re.search(rb"disarm", payload.replace(b"\0", b""), re.IGNORECASE):
        return "disarm"
    if len(payload) > MAX_COMMAND_BYTES:
        return None
    fields = decode(payload)
    word = fields.get("command", fields.get("action", payload.decode("utf-8-sig", "replace")))
    return "arm" if isinstance(word, str) and word.strip().lower() in ("arm", '"arm"') else None
