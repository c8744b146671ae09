"""A fitted quantity with its uncertainty, and a table of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

Z_95 = 1.959963984540054


@dataclass(frozen=True)
class Estimate:
    """A value, its standard error and its 95% interval. The error is not finite where it is undetermined."""

    name: str
    value: float
    error: float
    low: float
    high: float
    unit: str = ""
    note: str = ""


def format_estimates(estimates: Iterable[Estimate]) -> str:
    """A table in plain text."""
    rows = [("quantity", "value", "error", "95% interval", "unit", "")]
    for item in estimates:
        error = f"{item.error:.2g}" if math.isfinite(item.error) else "-"
        interval = f"{item.low:.4g} to {item.high:.4g}" if math.isfinite(item.high - item.low) else "-"
        rows.append((item.name, f"{item.value:.5g}", error, interval, item.unit, item.note))
    widths = [max(len(row[column]) for row in rows) for column in range(6)]
    return "\n".join(
        "  ".join(
            f"{cell:{side}{width}}" for cell, side, width in zip(row, "<>>><<", widths, strict=True)
        ).rstrip()
        for row in rows
    )
