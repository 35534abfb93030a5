"""A connection to an MQTT broker that only publishes, and comes back by itself."""

import os
import re
import ssl
import sys
import threading
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple
from urllib.parse import unquote, urlsplit

from evencell.errors import InputError

if TYPE_CHECKING:
    from paho.mqtt.reasoncodes import ReasonCode

PASSWORD_VARIABLE = "EVENCELL_MQTT_PASSWORD"
ONLINE, OFFLINE = "online", "offline"

_PORTS = {"mqtt": 1883, "mqtts": 8883}
_FORM = "mqtt://[USER@]HOST[:PORT][/NAME], or the same with mqtts"
_KEEP_ALIVE_S = 15
_LONGEST_RETRY_S = 15
_FAREWELL_S = 2.0


class Address(NamedTuple):
    host: str
    port: int
    secure: bool
    user: str | None
    name: str  # of the pack, in its topics and in Home Assistant

    def __str__(self) -> str:
        return f"the broker at {self.host}:{self.port}"

    def topic(self, leaf: str) -> str:
        return f"evencell/{self.name}/{leaf}"


def parse_url(url: str) -> Address:
    """No message repeats any of the URL, since a mistaken one may hold a password."""
    if ":" in url.rpartition("@")[0].split("://", 1)[-1]:
        raise InputError(f"--mqtt: others can read a command line; put the password in {PASSWORD_VARIABLE}")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname or "", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(f"--mqtt: the host or the port is not valid; give {_FORM}") from None
    if parts.scheme not in _PORTS or not host or port == 0 or parts.query or parts.fragment:
        raise InputError(f"--mqtt: should be {_FORM}")
    name = parts.path.strip("/") or "pack"
    if not re.fullmatch(r"[\w-]{1,64}", name, re.ASCII):
        raise InputError("--mqtt: the name after the host should be up to 64 letters, digits, - and _")
    user = unquote(parts.username) if parts.username else None
    return Address(host, port or _PORTS[parts.scheme], parts.scheme == "mqtts", user, name)


class Broker:
    """The network has a thread of its own, so that no call here waits for it, but for wait and close."""

    def __init__(self, address: Address) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise InputError("--mqtt needs paho-mqtt: pip install 'evencell[mqtt]'") from None
        password = os.environ.get(PASSWORD_VARIABLE)
        if password and not address.user:
            raise InputError(f"--mqtt: {PASSWORD_VARIABLE} is set, so name the user: mqtt://USER@HOST")
        self.address = address
        self.connections = 0
        self.problem: str | None = f"no answer from {address}"
        self.refused = False  # by one side or the other, so that trying again is unlikely to help
        self._answered = threading.Event()
        # Under a fixed name, a new connection ends the old one, whose will then cannot come late.
        self._client = client = Client(CallbackAPIVersion.VERSION2, f"evencell-{address.name}")
        if address.user:
            client.username_pw_set(address.user, os.fsencode(password) if password else None)  # type: ignore[arg-type]
        if address.secure:
            client.tls_set_context(ssl.create_default_context())
        client.will_set(address.topic("availability"), OFFLINE, retain=True)
        client.reconnect_delay_set(max_delay=_LONGEST_RETRY_S)
        client.on_connect = lambda _client, _data, _flags, reason, _more: self._on_answer(reason)
        client.on_connect_fail = lambda *_: self._on_failure(sys.exception())
        client.on_disconnect = lambda *_: self._on_loss()
        client.connect_async(address.host, address.port, _KEEP_ALIVE_S)
        client.loop_start()

    def wait(self, timeout_s: float) -> None:
        """Return when the first attempt to connect has ended, one way or the other."""
        self._answered.wait(timeout_s)

    def publish(self, topic: str, payload: str) -> None:
        """Retained, and never queued for a later connection, which would deliver stale readings."""
        if not self.problem:
            self._client.publish(topic, payload, retain=True)

    def close(self) -> None:
        if not self.problem:
            farewell = self._client.publish(self.address.topic("availability"), OFFLINE, qos=1, retain=True)
            with suppress(RuntimeError):  # the connection has just gone, and the will says the same
                farewell.wait_for_publish(_FAREWELL_S)
        self._client.disconnect()
        self._client.loop_stop()

    def _on_answer(self, reason: "ReasonCode") -> None:
        if reason.is_failure:
            hint = f"check the user, and the password in {PASSWORD_VARIABLE}"
            self._note(f"{self.address} refuses the connection ({reason}); {hint}", refused=True)
        else:
            self.connections += 1
            self._note(None)

    def _on_failure(self, error: BaseException | None) -> None:
        if isinstance(error, ssl.SSLCertVerificationError):
            hint = "SSL_CERT_FILE can name your own authority's certificate"
            self._note(f"cannot trust {self.address} ({error.verify_message}); {hint}", refused=True)
        else:
            self._note(f"cannot reach {self.address}: {getattr(error, 'strerror', None) or error}")

    def _on_loss(self) -> None:
        if not self.problem:
            self._note(f"lost {self.address}")
        elif not self.refused:
            self._note(f"{self.address} gave no MQTT answer; do the port and mqtt or mqtts agree?")

    def _note(self, problem: str | None, refused: bool = False) -> None:
        self.problem, self.refused = problem, refused
        self._answered.set()
