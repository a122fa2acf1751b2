"""The array type, and what several folders do with arrays. Shapes are given in docstrings."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

Array: TypeAlias = NDArray[Any]

LARGE = 50_000


def precision(subjects: int) -> type:
    """For arrays with many values for each subject. Means over so many lose nothing by it."""
    return np.float32 if subjects > LARGE else np.float64


def sum_by(groups: Array, count: int, weights: Array, values: Array) -> Array:
    """The weighted sums of ``values`` along its first axis, for each of ``count`` groups."""
    summing = csr_array((weights, (groups, np.arange(len(groups)))), (count, len(groups)))
    return (summing @ values.reshape(len(groups), -1)).reshape(count, *values.shape[1:])


def skewness(values: Array) -> float:
    standard = (values - values.mean()) / (values.std() or 1)
    return float(np.mean(standard * standard * standard))
