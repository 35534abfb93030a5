"""Every warning, a row each. A warning switches nothing: it tells the owner, ahead of any fault."""

# Name, what the place counts, unit of the value, meaning.
WARNINGS = (
    ("high-voltage", "cell", "mV", "near overvoltage_mv"),
    ("low-voltage", "cell", "mV", "near undervoltage_mv"),
    ("high-temperature", "module", "C", "near the upper limit for charging"),
    ("low-temperature", "module", "C", "near the lower limit for charging"),
    ("high-charge-current", "", "mA", "near its limit"),
    ("high-discharge-current", "", "mA", "near its limit, or in a surge"),
    ("cell-leak", "cell", "mA", "loses charge that the others keep"),
    ("bad-joint", "cell", "uOhm", "has far more resistance than the others"),
    ("can-unheard", "", "", "nobody acknowledges the CAN frames"),
    ("can-bus-off", "", "", "errors have taken the CAN controller off the bus"),
    ("can-no-chip", "", "", "the CAN controller does not answer"),
)

(
    HIGH_VOLTAGE,
    LOW_VOLTAGE,
    HIGH_TEMPERATURE,
    LOW_TEMPERATURE,
    HIGH_CHARGE_CURRENT,
    HIGH_DISCHARGE_CURRENT,
    CELL_LEAK,
    BAD_JOINT,
    CAN_UNHEARD,
    CAN_BUS_OFF,
    CAN_NO_CHIP,
) = range(len(WARNINGS))

WARNING_NAMES = tuple(row[0] for row in WARNINGS)
