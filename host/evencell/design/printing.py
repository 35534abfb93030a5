"""A design sheet as text for people, and as JSON for programs."""

import json
import math
from typing import get_args

from evencell.design.sheet import Section, Sheet
from evencell.design.sizing import calculator

JSON_VERSION = 1


def as_text(sheet: Sheet) -> str:
    pack = sheet.pack
    lines = [
        f"{sheet.topology} for {pack.shape} {pack.cell.name} "
        f"of {pack.cell.capacity_ah:.3g} Ah and {pack.full_v:.3g} V",
        f"{sheet.current_a:.3g} A {calculator(sheet.topology).current_meaning}, "
        f"at {sheet.frequency_hz / 1e3:g} kHz",
        f"Start: one cell at {(pack.soc - pack.gap) * 100:.3g} % ({pack.low_v:.3f} V), "
        f"the others at {pack.soc * 100:.3g} % ({pack.high_v:.3f} V)",
    ]
    width = max(len(row.label) for row in sheet.rows.values())
    for section in get_args(Section):
        lines += ["", section]
        for key, row in sheet.rows.items():
            if row.section == section:
                note = ": ".join(filter(None, [key if row.replaceable else "", row.note]))
                lines.append(f"  {row.label:{width}} {_number(row.value):>6} {row.unit:4}  {note}".rstrip())
    if sheet.warnings:
        lines += ["", *(f"warning: {warning}" for warning in sheet.warnings)]
    return "\n".join(lines)


def as_json(sheet: Sheet) -> str:
    head = {"version": JSON_VERSION, "topology": sheet.topology, "current_a": sheet.current_a}
    values = {key: row.value if math.isfinite(row.value) else None for key, row in sheet.rows.items()}
    return json.dumps(
        {**head, "frequency_hz": sheet.frequency_hz, "values": values, "warnings": sheet.warnings}, indent=2
    )


def _number(value: float) -> str:
    if math.isinf(value):
        return "never"
    return f"{value:.0f}" if value >= 999.5 else f"{value:.3g}"
