"""The path of release 0.1.0 for topologies.cidab.auto."""

from ..topologies.cidab.auto import CidabAuto as CidabAuto
