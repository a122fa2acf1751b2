"""The title of each picture, and how to read it."""

from bayes_gcost.report.released import Released
from bayes_gcost.report.wording import OUTCOME_NAMES


def captions(released: Released) -> dict[str, tuple[str, str]]:
    """By the names of `pictures`."""
    estimates, course = released.results.leading, released.course
    outcome, level = OUTCOME_NAMES[estimates.measures.main], f"{100 * estimates.level:g}%"
    compares = len(estimates.question.names) > 1
    what = f"difference in the {outcome}" if compares else outcome
    has_hidden_points = course is not None and course["observed"].isna().any()
    return {
        "answer": (
            f"The {what}",
            f"The dot is the best estimate, and the bar its {level} interval."
            + (" A dashed bar is a range that allows for doubt." if released.doubtful else "")
            + (" A bar that crosses 0 leaves the direction open." if compares else ""),
        ),
        "effect": (
            f"The {what}, and how it builds up",
            "On the left, the higher the shape, the more plausible that value, and the bar spans "
            f"the central {level}. On the right, each line is a strategy's total so far, and its "
            "band the interval.",
        ),
        "subgroups": (
            "The answer in each subgroup",
            "Each dot is an estimate, and its bar the interval. The dashed line marks the estimate "
            "for everyone. A subgroup whose bar crosses it may not differ from the rest.",
        ),
        "economics": (
            "Cost-effectiveness",
            "On the left, each dot is a plausible pair of health gain and extra cost, and lower "
            "and further right is better. The middle gives the chance that each strategy is the "
            "best value, at each price of health. The right gives the most that further research "
            "could be worth at that price.",
        ),
        "sensitivity": (
            "The extra cost if treated and untreated patients differ in unrecorded ways",
            "At 0% there is no such difference. The band is the interval. Where the line crosses "
            "0, the extra cost has vanished, and the nearer that is to 0%, the more fragile the "
            "result.",
        ),
        "course": (
            "Does the model give back the data?",
            "Lines are the model's simulation of usual care, and points are what happened, "
            "weighted for those who left early. A bar is twice the noise of their difference, so "
            "most bars should touch their line."
            + (
                " Points that would show a small count, or the values of a few, are left out."
                if has_hidden_points
                else ""
            ),
        ),
        "balance": (
            "After weighting, do those who followed a strategy resemble everyone?",
            "The doubly robust answer relies on that. Each row is a feature of the patients just "
            "before treatment, and those that differ most are shown. Open points are before "
            "weighting, and filled points after. A filled point should lie in the grey band, or "
            "have a bar that reaches it, though among so many an odd one misses by chance. “×” "
            "marks a product of two features, and “low” and “high” the tenth at either end."
            + ("" if released.exact else " Any that rests on a few patients is left out."),
        ),
        "predictive": (
            "Observed costs, and costs that the model generates",
            "The black curve is the distribution of the observed costs, and each coloured curve "
            "that of a data set from the model. The black one should lie among the others. The "
            "scale is the inverse hyperbolic sine, which compresses large costs."
            + (
                ""
                if released.exact
                else " The tails are drawn in, so that neither end shows the costs of a few."
            ),
        ),
        "rank": (
            "Rank plots of the main difference, and of the parameters that mixed worst",
            "Each line is a chain of the sampler. Chains that agree stay near 0.",
        ),
        "energy": (
            "The energy plot",
            "The two distributions should be alike. If one is much narrower, the sampler may have "
            "missed the tails of the posterior.",
        ),
    }
