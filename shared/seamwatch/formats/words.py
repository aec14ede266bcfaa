"""Numbers and parts, in the words that people read."""

import math

PARTS = {
    "connectivity": "Connectivity",
    "cutsets": "Cut-sets",
    "n1": "N-1",
    "n2": "N-2",
    "cascades": "Cascades",
    "contingencies": "Contingencies",
    "reach": "Reach",
    "action": "Action",
}


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count or 'no':{',' if count else ''}} {noun if count == 1 else plural or noun + 's'}"


def mw(value: float, signed: bool = False) -> str:
    """One decimal, or as many as it takes not to show something as zero."""
    if math.isnan(value):
        return "withheld"
    decimals = 3 if 0.0005 <= abs(value) < 0.05 else 1
    return f"{round(value, decimals) + 0.0:{'+' if signed else ''},.{decimals}f}"
