"""Leads a new board through bring-up, and checks that its wiring agrees with its board file."""

from evencell.commission.operator import Operator, Terminal, Unattended
from evencell.commission.report import Report
from evencell.commission.stages import commission

__all__ = ["Operator", "Report", "Terminal", "Unattended", "commission"]
