"""Words notifications as one message, and shortens it to what a service takes."""

import math
import time
from collections.abc import Sequence
from typing import NamedTuple

from rtcfc.outputs.notify.rate_limiter import UNWELL, WELL, Notification
from rtcfc_streams.text import printable

MAX_LINES = 20
_MAX_TITLE_BYTES = 100
_MAX_BODY_BYTES = 4000
"""ntfy turns more than 4,096 bytes into an attachment."""
_SHORT_BYTES = 140
"""What even a text message holds."""
_SAME_TIME_S = 1.0


class Message(NamedTuple):
    title: str
    body: str
    is_alarm: bool


def versions(notifications: Sequence[Notification], max_bytes: int) -> list[Message]:
    """The whole message, within `max_bytes`, and then ever plainer ones for a service that refuses it."""
    is_alarm = any(each.is_alarm for each in notifications)
    plain_title = "rtcfc ALARM" if is_alarm else _calm_title(notifications)
    names = ", ".join(dict.fromkeys(each.who for each in notifications))
    title = _cut(printable(f"{plain_title}: {names}"), min(_MAX_TITLE_BYTES, max_bytes // 4))
    # Some services put the title, and a line break, into the body.
    room_bytes = min(max_bytes, _MAX_BODY_BYTES) - _size(title) - 2
    whole = Message(title, _fit(_lines(notifications), room_bytes), is_alarm)

    latest = next(each for each in reversed(notifications) if each.is_alarm == is_alarm)
    more = f"(+{len(notifications) - 1} more) " if len(notifications) > 1 else ""
    text = printable(f"{more}{latest.who}. {_labelled(latest)}").encode("ascii", "replace").decode()
    short = Message(plain_title, _cut(text, _SHORT_BYTES - len(plain_title) - 2), is_alarm)
    return [whole, short, Message(plain_title, "Look at the monitor.", is_alarm)]


def _calm_title(notifications: Sequence[Notification]) -> str:
    verdicts = {each.verdict for each in notifications}
    if UNWELL in verdicts:
        return "rtcfc needs a look"
    return "rtcfc is well" if WELL in verdicts else "rtcfc recovered"


def _labelled(notification: Notification) -> str:
    if notification.verdict:
        return f"{notification.verdict}. {notification.message}"
    return f"{'ALARM' if notification.is_alarm else 'Over'}: {notification.message}"


def _lines(notifications: Sequence[Notification]) -> list[str]:
    """What befell several animals at once is said once."""
    names: dict[tuple[str, str], list[str]] = {}
    stamped_s, stamp = -math.inf, ""
    for each in notifications:
        if abs(each.at_s - stamped_s) > _SAME_TIME_S:
            stamped_s = each.at_s
            unix_s = time.time() - time.monotonic() + stamped_s
            stamp = time.strftime("%a %H:%M:%S", time.localtime(unix_s))
        names.setdefault((stamp, _labelled(each)), []).append(each.who)
    return [printable(f"{stamp}, {', '.join(whom)}. {text}") for (stamp, text), whom in names.items()]


def _fit(lines: list[str], max_bytes: int) -> str:
    """Leaves out lines from the middle. The first and the last say how it began and how things stand."""
    longest_bytes = max_bytes if len(lines) == 1 else max_bytes // 3
    if _size("\n".join(lines)) > max_bytes:
        lines = [_cut(line, longest_bytes) for line in lines]
    for n_kept in range(min(len(lines), MAX_LINES), 0, -1):
        n_first, n_left_out = n_kept // 2, len(lines) - n_kept
        gap = [f"... and {n_left_out} more"] if n_left_out else []
        body = "\n".join([*lines[:n_first], *gap, *lines[n_first + n_left_out :]])
        if _size(body) <= max_bytes:
            break
    return _cut(body, max_bytes)


def _size(text: str) -> int:
    return len(text.encode(errors="replace"))


def _cut(text: str, max_bytes: int) -> str:
    data = text.encode(errors="replace")
    if len(data) > max_bytes:
        data = data[: max(max_bytes - 3, 0)] + b"..."
    return data.decode(errors="ignore")
