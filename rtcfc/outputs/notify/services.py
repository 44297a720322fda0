"""The services that RTCFC_NOTIFY names. Their URLs hold passwords, and go nowhere but to apprise."""

import logging
import os
from typing import Any

from rtcfc_streams import InputError

NOTIFY_VARIABLE = "RTCFC_NOTIFY"


class Service:
    def __init__(self, number: int, url: str) -> None:
        import apprise

        # Both libraries log the URLs that they use.
        for library in "apprise", "urllib3":
            logger = logging.getLogger(library)
            logger.propagate = False
            logger.handlers = logger.handlers or [logging.NullHandler()]
        # Without a pool of threads, which Python would wait for at exit.
        self._apprise: Any = apprise.Apprise(asset=apprise.AppriseAsset(async_mode=False))
        try:
            is_understood = self._apprise.add(url)
        except Exception:
            is_understood = False
        if not is_understood:
            raise InputError(
                f"Address {number} in {NOTIFY_VARIABLE} is not one that apprise understands. Write each "
                "as in ntfys://ntfy.sh/my-topic, with spaces between them, and try `rtcfc test-alarm`."
            )
        self.name = f"address {number} in {NOTIFY_VARIABLE} ({self._apprise[0].service_name})"
        self.max_length = int(self._apprise[0].body_maxlen)
        """Of a message's body, as far as apprise knows."""

    def send(self, title: str, body: str, is_alarm: bool) -> bool:
        """Whether the service took it. This can take many seconds."""
        try:
            kind = "failure" if is_alarm else "success"
            return bool(self._apprise.notify(body, title, notify_type=kind, body_format="text"))
        except Exception:  # Its text could hold the URL.
            return False


def configured_services() -> list[Service]:
    # The command prompt of Windows keeps the quotes of `set NAME="value"`.
    urls = (word.strip("\"',;") for word in os.environ.get(NOTIFY_VARIABLE, "").split())
    return [Service(number, url) for number, url in enumerate(filter(None, urls), start=1)]
