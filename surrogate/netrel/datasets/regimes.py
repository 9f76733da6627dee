"""Regimes: the range that every probability of a row is drawn from."""

import math
from typing import NamedTuple

from netrel_engine.arrays import Floats
from netrel_engine.errors import NetrelError, suggestion


class Regime(NamedTuple):
    name: str
    low: float
    high: float


NAMED = {
    "full": Regime("full", 0.0, 1.0),
    "high": Regime("high", 0.9, 1.0),
    "ultra": Regime("ultra", 0.99, 1.0),
}


def parse_regime(regime: str | tuple[float, float] | Regime) -> Regime:
    """Read `full`, `high`, `ultra`, `LO:HI` or a pair of numbers."""
    if isinstance(regime, Regime):
        return regime
    if isinstance(regime, str) and regime.strip().lower() in NAMED:
        return NAMED[regime.strip().lower()]
    try:
        low, high = map(float, regime.split(":") if isinstance(regime, str) else regime)
    except (TypeError, ValueError):
        raise NetrelError(
            f"Unknown regime {regime!r}.{suggestion(regime, NAMED)} Use full, high, ultra or LO:HI, "
            "such as 0.8:0.95."
        ) from None
    if not 0 <= low < high <= 1:
        raise NetrelError(f"The regime {regime!r} must have 0 <= LO < HI <= 1.")
    return Regime(f"{low:.15g}:{high:.15g}", low, high)


def regime_around(rows: Floats) -> Regime:
    """The range that rows made elsewhere seem to be drawn from: theirs, rounded outwards."""
    low, high = float(rows.min()), float(rows.max())
    if low == high:
        raise NetrelError(f"Every probability in the dataset is {low}, so there is nothing to learn.")
    digits = 1 - math.floor(math.log10(high - low) + 0.05)
    low = round(math.floor(low * 10**digits) / 10**digits, digits)
    high = round(math.ceil(high * 10**digits) / 10**digits, digits)
    return next((named for named in NAMED.values() if named[1:] == (low, high)), parse_regime((low, high)))
