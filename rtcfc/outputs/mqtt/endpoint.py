"""What both connections to a broker share: where it is, how to log in, and when to try again."""

import os
import random
import ssl

from rtcfc.config.outputs import PASSWORD_VARIABLE, USERNAME_VARIABLE, BrokerAddress, MqttSettings
from rtcfc_streams import InputError

KEEPALIVE_S = 5
ANSWER_TIMEOUT_S = 5.0
"""A connection whose broker is silent for this long is given up."""
MQTT_5_TIMEOUT_S = 1.0
"""A broker that lacks MQTT 5 either says so or stays silent."""
FIRST_RETRY_S = 0.25
LONGEST_RETRY_S = 2.0
# Reason codes of the MQTT 5 standard, to which paho also maps those of 3.1.1.
VERSION_REFUSED_CODE = 132
_LOGIN_REFUSED_CODES = (134, 135)


class Endpoint:
    """A broker, and this user's way into it."""

    def __init__(self, settings: MqttSettings) -> None:
        self.address = BrokerAddress.parse(settings.url or "")
        self.username = self.address.username or settings.username or os.environ.get(USERNAME_VARIABLE)
        self.tls_context = _tls_context(settings, self.address)
        self.stalled_text = f"The MQTT broker at {self.address} has stopped answering, and gets no triggers."
        self.lost_text = f"Lost the MQTT broker at {self.address}. Trying again."

    @property
    def password(self) -> str | None:
        return os.environ.get(PASSWORD_VARIABLE)

    def explain(self, error: BaseException, reason_code: object = None) -> str:
        """Why connecting failed, and what to do about it."""
        broker = f"the MQTT broker at {self.address}"
        if reason_code in _LOGIN_REFUSED_CODES:
            return (
                f"Refused by {broker}. Check the username, the password in {PASSWORD_VARIABLE}, "
                "and what the broker's access list allows."
            )
        for cause in (error, error.__context__):
            if isinstance(cause, ssl.SSLCertVerificationError):
                return (
                    f"Cannot trust {broker} ({cause.verify_message}). Use the host name on its certificate, "
                    "and for a lab's own authority set [mqtt] ca_file."
                )
        return f"Cannot reach {broker} ({error}). Check that it is running, and the URL. Trying again."


class RetryDelay:
    """Grows while attempts fail quickly. It is partly random, so that several rigs do not retry together."""

    def __init__(self) -> None:
        self._delay_s = FIRST_RETRY_S

    def after(self, attempt_s: float) -> float:
        """The seconds to wait after an attempt that lasted `attempt_s`."""
        if attempt_s > LONGEST_RETRY_S:
            self._delay_s = FIRST_RETRY_S
        delay_s = self._delay_s * random.uniform(0.75, 1)
        self._delay_s = min(2 * self._delay_s, LONGEST_RETRY_S)
        return delay_s


def _tls_context(settings: MqttSettings, address: BrokerAddress) -> ssl.SSLContext | None:
    if not address.is_secure:
        if settings.ca_file:
            raise InputError(
                "ca_file is set under [mqtt], but mqtt:// is not encrypted. Use mqtts://host:8883"
            )
        return None
    try:
        context = ssl.create_default_context(cafile=settings.ca_file)
    except OSError as error:
        raise InputError(
            f"Cannot use {settings.ca_file} as ca_file ({error.strerror}). Give a certificate in PEM format"
        ) from None
    if settings.ca_file:
        # From Python 3.13 the default also demands extensions that the certificates of Mosquitto's own
        # guide lack. The chain and the host name are verified without them.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
    return context
