"""What would a treatment strategy cost? The Bayesian nested g-formula."""

from bayes_gcost import datasets
from bayes_gcost.comparison import Comparison, compare
from bayes_gcost.economics.cost_effectiveness import CostEffectiveness
from bayes_gcost.effect import Effect
from bayes_gcost.errors import (
    BayesGcostError,
    BayesGcostWarning,
    DataWarning,
    FitError,
    InputError,
    TrustWarning,
)
from bayes_gcost.fit import Fit, load
from bayes_gcost.model import CostModel
from bayes_gcost.records.claims import panel
from bayes_gcost.records.intervals import Intervals, intervals
from bayes_gcost.spec.submodel import Submodel
from bayes_gcost.version import __version__

__all__ = [
    "BayesGcostError",
    "BayesGcostWarning",
    "Comparison",
    "CostEffectiveness",
    "CostModel",
    "DataWarning",
    "Effect",
    "Fit",
    "FitError",
    "InputError",
    "Intervals",
    "Submodel",
    "TrustWarning",
    "__version__",
    "compare",
    "datasets",
    "intervals",
    "load",
    "panel",
]
