"""Time pygformula's bootstrap. This runs in pygformula's own environment: CSV REPLICATES."""

import contextlib
import io
import sys
import time
import types
import warnings

import matplotlib
import numpy as np
import pandas as pd

# As published, it lacks its version module and insists on Qt.
sys.modules["pygformula.version"] = types.SimpleNamespace(__version__="1.2.0")
matplotlib.use = lambda *arguments, **options: None
warnings.simplefilter("ignore")

from pygformula import ParametricGformula  # noqa: E402
from pygformula.interventions import static  # noqa: E402

data, replicates = pd.read_csv(sys.argv[1]).eval("time = time - 1"), int(sys.argv[2])
start = time.perf_counter()
with contextlib.redirect_stdout(io.StringIO()):
    # It has no cumulative outcome; the same work is survival, with cost as a covariate.
    ParametricGformula(
        obs_data=data,
        id="id",
        time_name="time",
        time_points=6,
        covnames=["L", "A", "cost"],
        covtypes=["normal", "binary", "normal"],
        covmodels=[
            "L ~ lag1_L + lag1_A + lag1_cost",
            "A ~ lag1_L + L + lag1_A + lag1_cost",
            "cost ~ lag1_L + L + lag1_A + A + lag1_cost",
        ],
        outcome_name="death",
        outcome_type="survival",
        ymodel="death ~ lag1_L + L + cost",
        int_descript=["never", "always"],
        Intervention1_A=[static, np.zeros(6)],
        Intervention2_A=[static, np.ones(6)],
        n_simul=100_000,
        nsamples=replicates,
        seed=1,
    ).fit()
print((time.perf_counter() - start) / (replicates + 1))
