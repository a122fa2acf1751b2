"""The thresholds of the value of information and of the budget impact."""

from bayes_gcost.thresholds.table import threshold

EVPPI_ALPHA = threshold(
    "The value of information",
    0.01,
    "Parameters have an EVPPI of 0 unless they predict net benefit at the level {:.0%}.",
    "Noise can only raise an EVPPI, and a table has several submodels that may not matter.",
)
EVPPI_CURVE_SES = threshold(
    "The value of information",
    2,
    "Curves and products enter the regression if they cut its leave-one-out error by {} SEs.",
    "With heavy tails, a needless curve that follows a few extreme draws would raise the EVPPI.",
)
FEWEST_DRAWS_FOR_EVPPI = threshold(
    "The value of information",
    200,
    "An EVPPI from fewer than {} effective draws gets a warning.",
    "Even the EVPI of an even choice then has a Monte Carlo error of about a tenth.",
)
FEWEST_DRAWS_PER_PARAMETER = threshold(
    "The value of information",
    2,
    "An EVPPI is refused with fewer than {} effective draws for each parameter.",
    "Half of the draws are then left to tell how much of the regression is noise.",
)
ENOUGH_DRAWS_PER_PARAMETER = threshold(
    "The value of information",
    5,
    "It gets a warning with fewer than {} for each.",
    "The regression then has no room for curves, and little for its control variates.",
)
MOST_EVPPI_ERROR = threshold(
    "The value of information",
    0.2,
    "It gets a warning if its Monte Carlo error is above {:.0%} of the EVPI.",
    "Its interval then covers most of the range from 0 to the EVPI, so no ranking is safe.",
)
NEGLIGIBLE_EVPI_SDS = threshold(
    "The value of information",
    0.01,
    "That warning is not given where the EVPI is under {} SDs of incremental net benefit.",
    "The best regime is then about 2 SDs ahead, and no research is worth much.",
)
MOST_UNEXPLAINED_BENEFIT = threshold(
    "The value of information",
    0.25,
    "It gets a warning if over {:.0%} of the variance of net benefit is explained neither by "
    "parameters nor by the population.",
    "Were all of that due to the parameters in question, they would be worth half of the EVPI of "
    "an even choice.",
)
MOST_BUDGET_SHORTFALL = threshold(
    "The budget impact",
    0.02,
    "A horizon may end up to {} years before the budget does. Its last interval is then extended.",
    "So twelve intervals of 30 days, or 52 weeks, serve for a year.",
)
LONGEST_SPLIT_INTERVAL = threshold(
    "The budget impact",
    0.25,
    "Splitting an interval of more than {} years between two years gets a warning.",
    "Its cost is taken to be spread evenly, and in a long one much of it may come at the start.",
)
