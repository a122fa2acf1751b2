"""Example data: two simulated cohorts, and the RAND Health Insurance Experiment."""

from bayes_gcost.datasets.claims import claims_cohort
from bayes_gcost.datasets.paper import paper_cohort
from bayes_gcost.datasets.rand import rand_hie
from bayes_gcost.datasets.raw import raw_claims

__all__ = ["claims_cohort", "paper_cohort", "rand_hie", "raw_claims"]
