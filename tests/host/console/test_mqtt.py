"""`evencell monitor --mqtt` against a real mosquitto on loopback."""

import getpass
import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import closing
from dataclasses import replace

import pytest
from paho.mqtt.client import Client as MqttClient
from paho.mqtt.enums import CallbackAPIVersion

from evencell.errors import InputError
from evencell.monitor.broker import PASSWORD_VARIABLE, Address, parse_url
from evencell.monitor.home_assistant import Publisher
from evencell.monitor.watcher import Watcher

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
AVAILABILITY, STATE = "evencell/shed/availability", "evencell/shed/state"
PASSWORD = "correct-horse"
ONCE = ("--no-log", "--count", 1)


def eventually(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


class Mosquitto:
    """A broker with an open port, where a subscriber keeps each topic's last message."""

    def __init__(self, folder):
        self.folder, self.port = folder, free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}/shed"

    def start(self, *more_settings):
        settings = ["per_listener_settings true", f"user {getpass.getuser()}"]
        settings += [*more_settings, f"listener {self.port} 127.0.0.1", "allow_anonymous true"]
        (self.folder / "mosquitto.conf").write_text("\n".join(settings) + "\n")
        self._process = subprocess.Popen([MOSQUITTO, "-c", "mosquitto.conf"], cwd=self.folder)
        self.heard, subscribed = {}, []
        self._listener = client = MqttClient(CallbackAPIVersion.VERSION2)
        client.on_connect = lambda *_: client.subscribe("#")
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = lambda _, __, sent: self.heard.update({sent.topic: sent.payload.decode()})
        client.reconnect_delay_set(0.05, 0.05)
        client.connect_async("127.0.0.1", self.port)
        client.loop_start()
        eventually(lambda: subscribed)

    def stop(self):
        self._listener.disconnect()
        self._listener.loop_stop()
        self._process.kill()
        self._process.wait()

    def wait_for(self, availability):
        eventually(lambda: self.heard.get(AVAILABILITY) == availability)

    def entities(self):
        described = [text for topic, text in self.heard.items() if topic.startswith("homeassistant/")]
        return {entity["name"]: entity for entity in map(json.loads, filter(None, described))}


@pytest.fixture
def broker(tmp_path, monkeypatch):
    if not MOSQUITTO:
        pytest.skip("mosquitto is not installed")
    monkeypatch.delenv(PASSWORD_VARIABLE, raising=False)
    broker = Mosquitto(tmp_path)
    broker.start()
    yield broker
    broker.stop()


@pytest.fixture
def snapshot(direct):
    return Watcher(lambda: direct, print).poll()


def test_home_assistant_can_find_and_read_every_value(broker, cable, evencell):
    assert evencell("monitor", cable.name, *ONCE, "--mqtt", broker.url)[0] == 0
    broker.wait_for("offline")
    entities, state = broker.entities(), json.loads(broker.heard[STATE])
    shown = {
        name: state[entity["value_template"].removeprefix("{{ value_json.").removesuffix(" }}")]
        for name, entity in entities.items()
    }
    assert len({entity["unique_id"] for entity in entities.values()}) == len(state)
    assert (shown["Cell 2"], shown["Voltage"]) == pytest.approx((3.9, 14.7), abs=0.01)
    assert (entities["Cell 2"]["device_class"], entities["Cell 2"]["unit_of_measurement"]) == ("voltage", "V")
    assert shown["Charge current limit"] == pytest.approx(1.43, abs=0.01)
    assert (entities["State of charge"]["device_class"], shown["Cell 4 capacity"]) == ("battery", 2.865)
    assert str(shown["Charge allowed"]) == entities["Charge allowed"]["payload_on"]
    for entity in entities.values():
        topics = {key: value for key, value in entity.items() if key.endswith("_topic")}
        assert topics == {"state_topic": STATE, "availability_topic": AVAILABILITY}  # none for commands


def test_the_will_marks_a_killed_monitor_offline(broker, cable):
    program = [sys.executable, "-c", "from evencell.cli import main; main()"]
    options = ["--no-log", "--timeout", "60", "--mqtt", broker.url]
    with subprocess.Popen([*program, "monitor", cable.name, *options]) as monitor:
        try:
            broker.wait_for("online")
        finally:
            monitor.kill()
    broker.wait_for("offline")


def test_it_outlasts_the_board_and_the_broker(broker, snapshot):
    told = []
    broker.stop()
    with closing(Publisher(parse_url(broker.url), told.append)) as publisher:
        for trouble in ("cannot reach", "the broker"):
            eventually(lambda: publisher.publish(snapshot) or "retrying" in told[-1])
            assert trouble in told[-1]
            broker.start()  # with nothing retained
            eventually(lambda: publisher.publish(snapshot) or broker.heard.get(AVAILABILITY) == "online")
            assert "Cell 4" in broker.entities()
            publisher.publish(None)
            broker.wait_for("offline")
            publisher.publish(snapshot)
            broker.wait_for("online")
            broker.stop()
    broker.start()


def test_missing_readings_are_unknown_and_a_smaller_pack_loses_its_cells(broker, snapshot):
    smaller = snapshot._replace(status=replace(snapshot.status, cells_per_module=3, cell_mah=()), cells=[])
    with closing(Publisher(parse_url(broker.url), print)) as publisher:
        publisher.publish(snapshot)
        publisher.publish(smaller)
    broker.wait_for("offline")
    assert [name for name in broker.entities() if name.startswith("Cell")] == ["Cell 1", "Cell 2", "Cell 3"]
    state = json.loads(broker.heard[STATE])
    assert (state["cell_1_v"], state["voltage_v"]) == (None, None)


def test_a_counted_run_that_never_reached_its_broker_fails(broker, cable, evencell):
    broker.stop()
    status, _, errors = evencell("monitor", cable.name, *ONCE, "--mqtt", broker.url)
    broker.start()
    assert (status, "cannot reach the broker" in errors) == (3, True)


def test_the_password_is_checked_and_never_shown(broker, cable, evencell, monkeypatch):
    port = free_port()
    subprocess.run(["mosquitto_passwd", "-c", "-b", broker.folder / "users", "owner", PASSWORD], check=True)
    broker.stop()
    broker.start(f"listener {port} 127.0.0.1", "password_file users")
    for password, expected, words in ((PASSWORD + "!", 3, "refuses"), (PASSWORD, 0, "publishing")):
        assert not broker.heard
        monkeypatch.setenv(PASSWORD_VARIABLE, password)
        status, *printed = evencell("monitor", cable.name, *ONCE, "--mqtt", f"mqtt://owner@127.0.0.1:{port}")
        assert (status, words in "".join(printed), PASSWORD in "".join(printed)) == (expected, True, False)
    eventually(lambda: "evencell/pack/state" in broker.heard)


@pytest.mark.parametrize(
    ("trusted", "made_for", "expected"),
    [(True, "127.0.0.1", 0), (False, "127.0.0.1", 3), (True, "127.0.0.2", 3)],
)
def test_mqtts_checks_the_certificate(broker, cable, evencell, monkeypatch, trusted, made_for, expected):
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key -out cert"
    names = ["-subj", "/CN=broker", "-addext", f"subjectAltName=IP:{made_for}"]
    subprocess.run(request.split() + names, cwd=broker.folder, check=True, capture_output=True)
    port = free_port()
    broker.stop()
    broker.start(f"listener {port} 127.0.0.1", "allow_anonymous true", "certfile cert", "keyfile key")
    if trusted:
        monkeypatch.setenv("SSL_CERT_FILE", str(broker.folder / "cert"))
    status, _, errors = evencell("monitor", cable.name, *ONCE, "--mqtt", f"mqtts://127.0.0.1:{port}/shed")
    assert (status, "cannot trust" in errors) == (expected, bool(expected))
    if not expected:
        eventually(lambda: STATE in broker.heard)


def test_a_url_has_defaults():
    assert parse_url("mqtt://localhost") == Address("localhost", 1883, False, None, "pack")
    assert parse_url("mqtts://a%40b@[::1]/shed/") == Address("::1", 8883, True, "a@b", "shed")


@pytest.mark.parametrize(
    "url",
    [
        *("", "localhost", "http://localhost", "mqtt://", "mqtt://localhost:0", "mqtt://localhost:99999"),
        *("mqtt://[::1", "mqtt://a..b", "mqtt://localhost/a/b", "mqtt://localhost/+"),
        *(f"mqtt://me:{PASSWORD}@localhost", f"me:{PASSWORD}@localhost", f"mqtt://me:{PASSWORD}/#@localhost"),
        *(f"mqtt://me:{PASSWORD}", f"mqtt://localhost?password={PASSWORD}"),
    ],
)
def test_a_bad_url_is_refused_and_not_repeated(url):
    with pytest.raises(InputError, match="--mqtt") as refusal:
        parse_url(url)
    assert PASSWORD not in str(refusal.value)


def test_without_the_library_it_says_what_to_install(evencell, monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "paho.mqtt.client", None)
    status, _, errors = evencell("monitor", tmp_path / "port", "--mqtt", f"mqtt://127.0.0.1:{free_port()}")
    assert (status, "evencell[mqtt]" in errors) == (2, True)
