"""Example data: the paper's simulated cohort, and the RAND Health Insurance Experiment."""

from bayes_gcost.datasets.paper import paper_cohort
from bayes_gcost.datasets.rand import rand_hie

__all__ = ["paper_cohort", "rand_hie"]
