"""The result of one check."""

from dataclasses import dataclass

import numpy as np

ROUNDING_SLACK = 1e-9  # two figures that differ by less are equal, even where their SD is 0
MOST_DECIMALS = 8  # more would only show rounding


@dataclass(frozen=True)
class Finding:
    """What was found, in a sentence. It has ``advice`` only if the check failed."""

    check: str
    finding: str
    advice: str = ""

    @classmethod
    def of(cls, check: str, failed: object, finding: str, advice: str) -> "Finding":
        return cls(check, finding, advice if failed else "")

    @property
    def failed(self) -> bool:
        return bool(self.advice)

    def __str__(self) -> str:
        return f"{self.check[0].upper()}{self.check[1:]}: {self.finding} {self.advice}".strip()


def figure(value: float, scale: float | None = None) -> str:
    """A number with the decimals that three digits of ``scale`` need."""
    scale = abs(value if scale is None or not scale > 0 else scale)
    if not np.isfinite(value) or not np.isfinite(scale):
        return "–"
    decimals = int(np.clip(2 - np.floor(np.log10(scale or 100)), 0, MOST_DECIMALS))
    return f"{round(value, decimals) + 0.0:,.{decimals}f}"


def figure_beside(value: float, noise: float) -> str:
    """A number with the decimals that two digits of ``noise`` need."""
    return figure(value, 10 * noise)


def measured(value: float, sd: float) -> str:
    """A number to the second digit of its SD."""
    if abs(value) < 10**-MOST_DECIMALS and sd < 10**-MOST_DECIMALS:
        return "0"
    if not (np.isfinite(value) and 0 < sd < np.inf) or sd < ROUNDING_SLACK * abs(value):
        return figure(value)
    decimals = int(min(1 - np.floor(np.log10(sd)), MOST_DECIMALS))
    return f"{round(value, decimals) + 0.0:,.{max(decimals, 0)}f}"
