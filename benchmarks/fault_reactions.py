"""Prints the table of docs/faults.md: the firmware's fault table, with each fault's measured time."""

from evencell_fw.fault_table import LATCHES, NO_CHARGE, NO_DISCHARGE, TABLE
from evencell_hil.bench import run_scenario
from evencell_hil.scenario import load_scenario

HEADER = "| Fault | Threshold | Debounce | Latches | Drops | Measured |\n|---|---|---|---|---|---|"
_DROPS = {0: "", NO_CHARGE: "charge", NO_DISCHARGE: "discharge", NO_CHARGE | NO_DISCHARGE: "both"}


def declared_rows() -> dict[str, str]:
    """Each fault's row, up to its measured time."""
    return {
        name: f"| `{name}` | {threshold} | {f'{debounce_ms / 1000:g} s' if debounce_ms else ''} "
        f"| {'yes' if reaction & LATCHES else 'no'} | {_DROPS[reaction & ~LATCHES]} |"
        for name, debounce_ms, reaction, _, _, threshold in TABLE
    }


def reaction_s(name: str) -> float:
    """From the cause to the sample that names the fault and stops the legs."""
    scenario = load_scenario(f"fault-{name}")
    (fault,) = [fault for fault in run_scenario(scenario)["faults"] if fault["name"] == name]
    began_s = (
        scenario.fault[0].at_s if scenario.fault else sum(load.duration_s for load in scenario.load[:-1])
    )
    return float(fault["at_s"] - began_s)


if __name__ == "__main__":
    print(HEADER)
    for fault_name, row in declared_rows().items():
        print(f"{row} {reaction_s(fault_name):.1f} s |")
