"""Do the weights, the clusters and what was cut leave enough to go on?"""

from bayes_gcost.checks.finding import Finding
from bayes_gcost.errors import counted
from bayes_gcost.panels.gaps import DEATHS_CUT
from bayes_gcost.panels.panel import Panel
from bayes_gcost.panels.units import effective_size

FEWEST_DEGREES = 8  # as with ten clusters in two arms
LEAST_EFFECTIVE, LARGEST_SHARE = 0.25, 0.1  # of the subjects; and of the total weight, in one
MOST_DEATHS_CUT = 0.05


def check_design(panel: Panel) -> list[Finding]:
    findings, units = [], panel.units
    if panel.weight is not None:
        size, largest = effective_size(panel.weight), panel.weight.max()
        findings.append(
            Finding.of(
                "weights",
                size < LEAST_EFFECTIVE * panel.subjects
                or largest > max(LARGEST_SHARE * panel.subjects, 5),
                f"The weights leave an effective size of {size:,.0f} out of {panel.subjects:,}; "
                f"the largest is {largest:.1f} times the mean.",
                "They are extreme, so a few subjects decide the answer and its interval. Consider "
                "trimming them.",
            )
        )
    if panel.cluster is not None:
        findings.append(
            Finding.of(
                "clusters",
                units.freedom < FEWEST_DEGREES,
                f"There are {units.count:,} clusters, which give {units.freedom:,.0f} degrees of "
                "freedom.",
                "That is very few. The intervals are widened for it, and may still be too narrow.",
            )
        )
    if lost := panel.cut.get(DEATHS_CUT, 0):
        findings.append(
            Finding.of(
                "deaths",
                lost > MOST_DEATHS_CUT * (lost + panel.died.sum()),
                f'gaps = "censor" cut {counted(lost, "recorded death")}, and kept '
                f"{counted(int(panel.died.sum()), 'death')}.",
                "If values are missing because the patient was dying, risk and cost are biased. "
                'Use gaps = "impute", which keeps every death.',
            )
        )
    return findings
