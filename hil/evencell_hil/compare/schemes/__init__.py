"""Averaged circuit models of the older equalizers, which Evencell has no firmware for."""

from evencell_hil.compare.schemes.inductive import BuckBoost, Flyback, Forward
from evencell_hil.compare.schemes.resistive import Bleed, FlyingCapacitor, SeriesParallel
from evencell_hil.compare.schemes.scheme import Scheme

SCHEMES: dict[str, Scheme] = {
    "series-parallel": SeriesParallel(),
    "flying-capacitor": FlyingCapacitor(),
    "buck-boost": BuckBoost(),
    "flyback": Flyback(),
    "forward": Forward(),
    "passive": Bleed(),
}
