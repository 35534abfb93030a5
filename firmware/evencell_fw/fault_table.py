"""Every fault, a row each. The table in docs/faults.md is made from this one."""

# A fault stops the legs and opens the matrix. These bits say what else it does.
NO_CHARGE = 1
NO_DISCHARGE = 2
LATCHES = 4  # stands until clear, or until `recovery auto` releases it; any other fault ends by itself
RELEASE_MS = 10_000

_ISOLATE = NO_CHARGE | NO_DISCHARGE | LATCHES

# Name, debounce in ms, reaction, what the place counts, unit of the value, threshold.
# A set of faults is a mask that must stay a small int, so the table has room for 30.
TABLE = (
    ("overvoltage", 200, NO_CHARGE | LATCHES, "cell", "mV", "above overvoltage_mv"),
    ("undervoltage", 200, NO_DISCHARGE | LATCHES, "cell", "mV", "below undervoltage_mv, or 0 V under load"),
    ("overcurrent-trip", 0, LATCHES, "", "", "the comparator cut the gates"),
    ("overcurrent", 200, LATCHES, "module", "mA", "converter above overcurrent_ma"),
    ("string-overcurrent", 200, _ISOLATE, "", "mA", "above its limit, and no allowed surge"),
    ("overtemperature", 1000, _ISOLATE, "module", "C", "above overtemperature_c"),
    ("undertemperature", 1000, NO_CHARGE, "module", "C", "below undertemperature_c"),
    ("open-tap", 0, _ISOLATE, "tap", "", "the open-wire test failed"),
    ("sensor-stale", 200, _ISOLATE, "module", "", "no new reading"),
    ("sensor-corrupt", 200, _ISOLATE, "module", "", "bad checksum"),
    ("sensor-frozen", 0, _ISOLATE, "cell", "mV", "a reading that should move does not"),
    ("sensor-implausible", 200, _ISOLATE, "cell", "mV", "under half the least or 125 % of the most"),
    ("thermistor-implausible", 1000, _ISOLATE, "module", "C", "outside -45 to 125 C"),
    ("converter-dead", 5000, LATCHES, "module", "mA", "under a fifth of the expected current"),
    ("stray-current", 1000, _ISOLATE, "module", "mA", "current that the drive cannot explain"),
    ("stuck-switch", 0, LATCHES, "", "", "a bus is live with the matrix open"),
    ("bus-sense-dead", 1000, LATCHES, "", "", "no bus is live with the matrix closed"),
    ("no-convergence", 0, LATCHES, "cell", "mAh", "needed over max_transfer_pct"),
    ("missed-deadline", 0, LATCHES, "", "ms", "a sample over 150 ms late"),
    ("link-loss", 200, _ISOLATE, "", "", "no readings from the bench"),
    ("drive-refused", 0, LATCHES, "", "", "the policy asked for something unsafe"),
    ("watchdog-reset", 0, LATCHES, "", "", "the watchdog restarted the board"),
    ("storage-damaged", 0, _ISOLATE, "", "", "no usable copy of the settings or the log"),
    ("dead-man", 0, LATCHES, "", "", "the gates stopped by themselves"),
    ("converter-reversed", 2000, LATCHES, "module", "mA", "against the expected current"),
    ("charge-overtemperature", 1000, NO_CHARGE, "module", "C", "above charge_overtemperature_c"),
    ("discharge-undertemperature", 1000, NO_DISCHARGE, "module", "C", "below discharge_undertemperature_c"),
)

(
    OVERVOLTAGE,
    UNDERVOLTAGE,
    OVERCURRENT_TRIP,
    OVERCURRENT,
    STRING_OVERCURRENT,
    OVERTEMPERATURE,
    UNDERTEMPERATURE,
    OPEN_TAP,
    SENSOR_STALE,
    SENSOR_CORRUPT,
    SENSOR_FROZEN,
    SENSOR_IMPLAUSIBLE,
    THERMISTOR_IMPLAUSIBLE,
    CONVERTER_DEAD,
    STRAY_CURRENT,
    STUCK_SWITCH,
    BUS_SENSE_DEAD,
    NO_CONVERGENCE,
    MISSED_DEADLINE,
    LINK_LOSS,
    DRIVE_REFUSED,
    WATCHDOG_RESET,
    STORAGE_DAMAGED,
    DEAD_MAN,
    CONVERTER_REVERSED,
    CHARGE_OVERTEMPERATURE,
    DISCHARGE_UNDERTEMPERATURE,
) = range(len(TABLE))

NAMES = tuple(row[0] for row in TABLE)
NEVER_LATCHED = sum([1 << row for row in range(len(TABLE)) if not TABLE[row][2] & LATCHES])
# A sensor that has been caught out must prove itself again, unless `clear NAME` vouches for it.
NEED_PROOF = 1 << SENSOR_FROZEN | 1 << BUS_SENSE_DEAD
