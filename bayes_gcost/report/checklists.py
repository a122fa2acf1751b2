"""Where the report answers the reporting guidelines, in our own words."""

from bayes_gcost.report.cells import Titled
from bayes_gcost.report.contents import Contents

ANSWER, PATIENTS, STRATEGIES, RESULTS = "The answer", "Patients", "Strategies", "Results"
SENSITIVITY, CHECKS, METHODS, DETAIL = "Sensitivity", "Checks", "Methods", "Technical detail"
YOURS = "For the authors to state"


def checklists(contents: Contents) -> list[Titled]:
    results, spec = contents.results, contents.system.spec
    subgroups = RESULTS if results.subgroups else "No subgroups were analysed"
    cheers = [
        ("5", "Who was studied", PATIENTS),
        ("7", "What was compared", STRATEGIES),
        ("9", "For how long", METHODS),
        ("10", "The rates of discount", METHODS),
        ("11", "Which outcomes were counted", RESULTS),
        (
            "15",
            "The currency",
            f"{RESULTS}; the price year is yours to state" if spec.report.currency else YOURS,
        ),
        ("16", "What kind of model was used", METHODS),
        ("17", "How it was fitted and checked", f"{METHODS}; {CHECKS}"),
        ("18", "Whether results differ between groups", subgroups),
        ("20", "How uncertainty was handled", METHODS),
        ("22", "The values of the parameters", DETAIL),
        ("23", "Mean costs and outcomes", RESULTS),
        ("24", "What uncertainty does to them", f"{RESULTS}; {SENSITIVITY}"),
    ]
    target = [
        ("Methods", "The strategies of the trial that is emulated", STRATEGIES),
        ("Methods", "When follow-up ends, and the causal contrast", METHODS),
        ("Methods", "What must hold for a causal reading", ANSWER),
        ("Methods", "The confounders, and the analysis", METHODS),
        ("Results", "How many were included and left out", PATIENTS),
        ("Results", "What each group was like at the start", PATIENTS),
        ("Results", "How follow-up ended", PATIENTS),
        (
            "Results",
            "How much was missing",
            PATIENTS if contents.missing is not None else "Nothing was imputed",
        ),
        ("Results", "Outcomes under each strategy, and their contrasts", RESULTS),
        ("Results", "Further analyses", f"{SENSITIVITY}; {CHECKS}"),
    ]
    rest = "The other items, such as {}, are for the authors."
    return [
        Titled(
            "CHEERS 2022",
            "CHEERS 2022: the items that this report answers",
            ["Item", "Question", "Section"],
            cheers,
            rest.format("the setting, the perspective, how costs were valued, and funding"),
        ),
        Titled(
            "TARGET",
            "TARGET: the items that this report answers",
            ["Part", "Question", "Section"],
            target,
            rest.format("the data source, eligibility, time zero and ethics"),
            2,
        ),
    ]
