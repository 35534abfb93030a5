"""The path of release 0.1.0 for topologies.cidab.groups."""

from ..topologies.cidab.groups import plan_groups as plan_groups
