"""Texts that can be read in two ways, such as ``1,234`` or ``03/04/2020``."""

from dataclasses import dataclass

import numpy as np

from bayes_gcost.arrays import Array


@dataclass(frozen=True)
class Readings:
    """The values of some texts under each of two conventions; NaN where a text does not fit."""

    under: dict[str, Array]

    @property
    def either(self) -> Array:
        """A value wherever some convention gives one."""
        return np.fmax(*self.under.values())

    @property
    def ambiguous(self) -> Array:
        """The texts that mean different things under the two."""
        return np.abs(np.subtract(*self.under.values())) > 0

    @property
    def proven(self) -> set[str]:
        """The conventions that some text fits alone."""
        fits = {name: ~np.isnan(values) for name, values in self.under.items()}
        both = np.logical_and(*fits.values())
        return {name for name, fit in fits.items() if (fit & ~both).any()}
