"""From simulated intervals to one row for each subject and interval."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array


def long_frame(names: Sequence[str], steps: Sequence[Sequence[Array]]) -> pd.DataFrame:
    """Each step holds who is present in an interval, and then an array for each name."""
    present, *columns = (np.stack(each, axis=1) for each in zip(*steps, strict=True))
    subject, interval = np.nonzero(present)
    values = (
        each[present].astype(int) if each.dtype == bool else each[present] for each in columns
    )
    return pd.DataFrame(
        {"id": subject + 1, "time": interval + 1} | dict(zip(names, values, strict=True))
    )
