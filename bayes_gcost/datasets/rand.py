"""The RAND Health Insurance Experiment: real costs under randomised insurance plans."""

from importlib.util import find_spec
from pathlib import Path

import pandas as pd

from bayes_gcost.errors import InputError
from bayes_gcost.limits import check_whole


def rand_hie(years: int = 3) -> pd.DataFrame:
    """Yearly medical spending under free care and under cost sharing.

    The data are in the public domain, and come from the copy that statsmodels installs
    (the ``examples`` extra). People who entered after the first year are left out, and the
    others are cut at their first gap.

    Parameters
    ----------
    years : int
        The number of years to keep, up to 5. Most people were enrolled for 3.

    Returns
    -------
    DataFrame
        ``id``, ``time`` (the year), ``free`` (1 for the free plan), ``cost`` in dollars, and at
        baseline ``age``, ``female``, ``disea`` (an index of chronic disease), ``physlm``
        (physical limitation) and ``site``.
    """
    check_whole("years", years, 1)
    package = find_spec("statsmodels")
    path = Path(package.origin).parent if package and package.origin else Path()
    path = path / "datasets" / "randhie" / "src" / "randhie.csv"  # its loader omits the costs
    if package is None or not path.is_file():
        raise InputError(
            "The RAND data come with statsmodels 0.15. Install the examples extra: "
            'pip install ".[examples]" in a clone.'
        )
    raw = pd.read_csv(path).sort_values(["zper", "year"])
    unbroken = raw["year"] == raw.groupby("zper").cumcount() + 1
    raw = raw[unbroken & (raw["year"] <= years)]
    baseline = raw.groupby("zper")[["xage", "female", "disea", "physlm", "site"]].transform("first")
    columns = {
        "id": raw["zper"],
        "time": raw["year"],
        "free": ((raw["coins"] == 0) & (raw["idp"] == 0)).astype(int),
        "cost": raw["meddol"],
    }
    frame = pd.DataFrame(columns).join(baseline.rename(columns={"xage": "age"}))
    return frame.reset_index(drop=True)
