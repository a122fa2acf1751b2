"""Write docs/results/real_costs.csv: both answers on real costs, under several cost models.

The rows of hcost are renewed only if GCOST_OUTSIDE_DATA names the folder of hcost.csv.
"""

import os
import shlex
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import pandas as pd

import bayes_gcost as bg
from tests.cohorts import ROOT, failed, rand_model

PATH = ROOT / "docs" / "results" / "real_costs.csv"
COLUMNS = [
    "data",
    "cost_model",
    "model",
    "model_sd",
    "corrected",
    "corrected_sd",
    "leads",
    "failed",
]
FAMILIES = {
    "normal": "Normal",
    "hurdle_gamma": "hurdle Gamma",
    "hurdle_lognormal": "hurdle log-normal",
}


def row(fit, regimes=None):
    effect = fit.effect(regimes)
    model, corrected = (
        each.summary().iloc[-1][["estimate", "sd"]] for each in (effect, effect.doubly_robust())
    )
    return *model, *corrected, effect.recommended, ", ".join(sorted(failed(fit)))


def laplace(model):
    return model.fit("laplace", seed=1, progress=False)


def rand():
    data = bg.datasets.rand_hie()
    for family, name in FAMILIES.items():
        lagged = {"lagged": "lag(cost)"} if family == "normal" else {}
        yield "RAND", name, *row(laplace(rand_model(data, family, **lagged)))
    fit = laplace(rand_model(data, "hurdle_gamma", by_treatment=True))
    yield "RAND", "hurdle Gamma by treatment", *row(fit)
    yield "RAND", "the same with `robust=True`", *row(fit.with_sandwich())


def hcost(path):
    columns = shlex.split("--stop stop --end surv --died delta --width 91.3125 --count 16")
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder) / "panel.csv"
        command = [sys.executable, "-m", "bayes_gcost", "intervals", path, "--out", out]
        subprocess.run([*command, *columns], check=True, capture_output=True)
        panel = pd.read_csv(out)
    for family in ("normal", "hurdle_gamma"):
        cost = bg.Submodel("cost", family=family)
        model = bg.CostModel(panel, treatment="trt", cost=cost, death="death")
        yield "hcost", FAMILIES[family], *row(laplace(model), {"usual": "natural"})


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    rows, folder = list(rand()), os.environ.get("GCOST_OUTSIDE_DATA")
    if folder:
        rows += hcost(Path(folder) / "hcost.csv")
    else:
        rows += pd.read_csv(PATH).query("data == 'hcost'").itertuples(index=False, name=None)
    pd.DataFrame(rows, columns=COLUMNS).to_csv(PATH, index=False, float_format="%.5g")
