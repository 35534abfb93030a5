"""Publishes snapshots over MQTT, with the descriptions by which Home Assistant finds them."""

import json
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from evencell import __version__
from evencell.console import DEFAULT_TIMEOUT_S
from evencell.errors import LinkError
from evencell.monitor.broker import OFFLINE, ONLINE, Address, Broker
from evencell.monitor.watcher import Snapshot, whole

# By unit: Home Assistant's device class, and the decimals to show.
_UNITS = {
    "V": ("voltage", 2),
    "mV": ("voltage", 1),
    "A": ("current", 2),
    "W": ("power", 0),
    "°C": ("temperature", 1),
    "%": (None, 1),
    "Ah": (None, 2),
}
_DIAGNOSTIC = {"entity_category": "diagnostic"}
_LONGEST_TEXT = 255  # that Home Assistant takes as a state


class _Entity(NamedTuple):
    key: str
    name: str
    value: float | str | bool | None
    unit: str | None = None
    extra: dict[str, Any] | None = None  # for its description


class Publisher:
    def __init__(self, address: Address, tell: Callable[[str], None]) -> None:
        self._broker, self._tell = Broker(address), tell
        self._told: str | None = ""
        self._connection = 0
        self._retained: dict[str, str] = {}  # what this connection has published of what seldom changes
        self._described: dict[str, str] = {}
        self._broker.wait(DEFAULT_TIMEOUT_S)

    def publish(self, snapshot: Snapshot | None) -> None:
        """None says that the board is lost. A refusal by a broker that has never accepted us raises."""
        broker = self._broker
        if broker.refused:
            self.require_a_connection()
        if (problem := broker.problem) != self._told:
            self._told = problem
            self._tell(f"{problem} (retrying)" if problem else f"publishing to {broker.address}")
        if problem:
            return
        if broker.connections != self._connection:
            self._connection = broker.connections
            self._retained.clear()  # a broker that has restarted may have kept nothing
        if snapshot:
            entities = list(_entities(snapshot))
            described = dict(_describe(entity, broker.address) for entity in entities)
            # An empty description removes an entity that the pack no longer has.
            self._described = dict.fromkeys(self._described, "") | described
            for topic, description in self._described.items():
                self._retain(topic, description)
            broker.publish(broker.address.topic("state"), json.dumps({e.key: e.value for e in entities}))
        self._retain(broker.address.topic("availability"), ONLINE if snapshot else OFFLINE)

    def require_a_connection(self) -> None:
        if not self._broker.connections:
            raise LinkError(self._broker.problem)

    def close(self) -> None:
        self._broker.close()

    def _retain(self, topic: str, payload: str) -> None:
        if self._retained.get(topic) != payload:
            self._retained[topic] = payload
            self._broker.publish(topic, payload)


def _describe(entity: _Entity, address: Address) -> tuple[str, str]:
    device = f"evencell_{address.name}"
    description: dict[str, Any] = {
        "name": entity.name,
        "unique_id": f"{device}_{entity.key}",
        "state_topic": address.topic("state"),
        "value_template": f"{{{{ value_json.{entity.key} }}}}",
        "availability_topic": address.topic("availability"),
        "device": {"identifiers": [device], "name": f"Evencell {address.name}", "manufacturer": "Evencell"},
        "origin": {"name": "evencell monitor", "sw_version": __version__},
    }
    if entity.unit:
        kind, decimals = _UNITS[entity.unit]
        description |= {"device_class": kind} if kind else {}
        description |= {
            "unit_of_measurement": entity.unit,
            "state_class": "measurement",
            "suggested_display_precision": decimals,
        }
    component = "binary_sensor" if isinstance(entity.value, bool) else "sensor"
    if component == "binary_sensor":
        description |= {"payload_on": "True", "payload_off": "False"}  # as the template prints them
    topic = f"homeassistant/{component}/{device}/{entity.key}/config"
    return topic, json.dumps(description | (entity.extra or {}))


def _entities(snapshot: Snapshot) -> Iterator[_Entity]:
    """A value of None is unknown for now. What the firmware does not have at all is left out."""
    status = snapshot.status
    volts = [cell.voltage_v for cell in snapshot.cells]
    pack_v, string_a = snapshot.pack_v, status.string_ma / 1000
    to_the_millivolt = {"suggested_display_precision": 3}

    yield _Entity("state", "State", status.state)
    yield _Entity("faults", "Faults", _listed(status.faults))
    yield _Entity("fault", "Fault", bool(status.faults), extra={"device_class": "problem"})
    yield _Entity("charge_allowed", "Charge allowed", status.charge_allowed)
    yield _Entity("discharge_allowed", "Discharge allowed", status.discharge_allowed)
    yield _Entity("voltage_v", "Voltage", pack_v, "V")
    yield _Entity("current_a", "Current", string_a, "A")
    yield _Entity("power_w", "Power", None if pack_v is None else round(pack_v * string_a, 1), "W")
    yield _Entity("transfer", "Transfer", status.transfer or "none")
    yield _Entity("spread_mv", "Spread", status.spread_mv, "mV")
    yield _Entity("lowest_cell_v", "Lowest cell", min(volts, default=None), "V", to_the_millivolt)
    yield _Entity("highest_cell_v", "Highest cell", max(volts, default=None), "V", to_the_millivolt)
    yield _Entity("warnings", "Warnings", _listed(status.warnings))
    if status.health_pct is not None:
        yield _Entity("soc_pct", "State of charge", status.soc_pct, "%", {"device_class": "battery"})
        yield _Entity("soc_doubt_pct", "State of charge doubt", status.soc_doubt_pct, "%")
        yield _Entity("health_pct", "Health", status.health_pct, "%")
        yield _Entity("capacity_ah", "Capacity", whole(status.capacity_mah), "Ah")
    if status.charge_limit_ma is not None:
        yield _Entity("charge_limit_v", "Charge voltage limit", whole(status.charge_limit_mv), "V")
        yield _Entity("charge_limit_a", "Charge current limit", whole(status.charge_limit_ma), "A")
        yield _Entity("discharge_limit_v", "Discharge voltage limit", whole(status.discharge_limit_mv), "V")
        yield _Entity("discharge_limit_a", "Discharge current limit", whole(status.discharge_limit_ma), "A")
    if status.precharge:
        yield _Entity("precharge", "Pre-charge", status.precharge)
    for module, degrees in enumerate(status.temperature_c, start=1):
        yield _Entity(f"module_{module}_c", f"Module {module} temperature", degrees if volts else None, "°C")
    for number, cell_v in enumerate(volts or [None] * status.shape.count, start=1):
        yield _Entity(f"cell_{number}_v", f"Cell {number}", cell_v, "V", to_the_millivolt)
    for number, mah in enumerate(status.cell_mah, start=1):
        yield _Entity(f"cell_{number}_ah", f"Cell {number} capacity", whole(mah), "Ah", _DIAGNOSTIC)


def _listed(names: tuple[str, ...]) -> str:
    return ", ".join(names)[:_LONGEST_TEXT] or "none"
