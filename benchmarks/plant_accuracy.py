"""How closely the plant agrees with known operating points, with ngspice, and with its own ledger."""

import shutil
from collections.abc import Callable

import _plant_points
import _spice

from evencell.plant.topologies import TOPOLOGIES


def worst_difference(pairs: _spice.Pairs) -> float:
    return max(abs(ours / theirs - 1) for ours, theirs in pairs.values())


def compare(title: str, cases: dict[str, dict[str, Callable[[], _spice.Pairs]]]) -> None:
    print(title)
    for model, points in cases.items():
        worst, point = max((worst_difference(run()), point) for point, run in points.items())
        print(f"  {model:20} {len(points)} point(s), worst {worst:.2%} ({point})")


def main() -> None:
    compare("Against known operating points", _plant_points.KNOWN)
    ours, measured = _plant_points.module_resistance(0.928, cable_nh=12.7)["resistance"]
    print(f"  with its cable, the ladder gives {ours:.3f} Ohm; the prototype measured {measured}")
    if shutil.which("ngspice"):
        compare("Against ngspice", _spice.CASES)
        rippled = _spice.cidab(_spice.CELL_V, [(1, 2), (6, 7)], [60, 0], port_uf=22)
        print(f"  cidab with 22 uF port capacitors, which it leaves out: {worst_difference(rippled):.1%}")
    else:
        print("Against ngspice: skipped, because ngspice is not installed")
    print("Unaccounted for after 15 minutes, as a share of throughput (worse of at rest and under load)")
    for topology in TOPOLOGIES:
        plants = [_plant_points.exercise(topology, loaded) for loaded in (False, True)]
        charge = max(plant.charge_balance_error for plant in plants)
        energy = max(plant.energy_balance_error for plant in plants)
        print(f"  {topology:20} charge {charge:.0e}, energy {energy:.3%}")


if __name__ == "__main__":
    main()
