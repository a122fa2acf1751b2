"""Where the report answers each item of two reporting guidelines. The topics are in our words.

CHEERS 2022: Husereau et al. (2022), Value in Health 25, 3-9.
TARGET: Cashin et al. (2025), JAMA, doi:10.1001/jama.2025.13350.
"""

from bayes_gcost.report.cells import Titled
from bayes_gcost.report.contents import Contents

QUESTION, ANSWER, OVERTURN = "The question", "The answer", "What could overturn it"
PATIENTS, STRATEGIES, RESULTS = "Patients", "Strategies", "Results"
SENSITIVITY, CHECKS, METHODS, DETAIL = "Sensitivity", "Checks", "Methods", "Technical detail"
YOURS = "For the authors to state"
HEADINGS = ["Item", "Topic", "Where it is answered"]
READING = (
    "Each row is an item of {}, with the section of this report that answers it. What software "
    "cannot know is left to the authors."
)
Item = tuple[str, str, str]


def checklists(contents: Contents) -> list[Titled]:
    cheers = "CHEERS 2022 (Husereau et al., Value in Health, 2022)"
    target = "TARGET (Cashin et al., JAMA, 2025)"
    return [
        Titled(
            "CHEERS 2022",
            "CHEERS 2022, for economic evaluations",
            HEADINGS,
            _cheers(contents),
            READING.format(cheers),
        ),
        Titled(
            "TARGET",
            "TARGET, for studies that emulate a trial",
            HEADINGS,
            _target(contents),
            READING.format(target),
        ),
    ]


def _partly(section: str, rest: str) -> str:
    return f"{section}. The authors add {rest}"


def _cheers(contents: Contents) -> list[Item]:
    results = contents.results
    return [
        ("1", "The title", YOURS),
        ("2", "The abstract", _partly(f"{QUESTION}; {ANSWER}", "the context")),
        ("3", "Why the study was done", _partly(QUESTION, "the background")),
        ("4", "Whether there was an analysis plan", YOURS),
        ("5", "Who was studied", PATIENTS),
        ("6", "Where", YOURS),
        ("7", "What was compared", STRATEGIES),
        ("8", "Whose costs count", YOURS),
        ("9", "For how long", METHODS),
        ("10", "The rates of discount", METHODS),
        ("11", "Which outcomes were counted", RESULTS),
        ("12", "How they were measured", YOURS),
        ("13", "How they were valued", YOURS),
        ("14", "How resources were measured and priced", YOURS),
        (
            "15",
            "The currency",
            _partly(RESULTS, "the price year") if results.words.currency else YOURS,
        ),
        ("16", "What kind of model was used", METHODS),
        ("17", "How it was fitted and checked", f"{METHODS}; {CHECKS}"),
        (
            "18",
            "Whether results differ between groups",
            RESULTS if results.subgroups else "No subgroups were analysed",
        ),
        ("19", "How gains and costs are distributed", YOURS),
        ("20", "How uncertainty was handled", METHODS),
        ("21", "How patients and others were involved", YOURS),
        ("22", "The values of the parameters", DETAIL),
        ("23", "Mean costs and outcomes", RESULTS),
        ("24", "What uncertainty does to them", f"{RESULTS}; {SENSITIVITY}"),
        ("25", "What that involvement changed", YOURS),
        ("26", "Findings and limits", _partly(f"{ANSWER}; {OVERTURN}", "the discussion")),
        ("27", "Who paid", YOURS),
        ("28", "Conflicts of interest", YOURS),
    ]


def _target(contents: Contents) -> list[Item]:
    protocol = f"{METHODS}, in the table of the trial"
    further = CHECKS if contents.results.tipping_points is None else f"{SENSITIVITY}; {CHECKS}"
    missing = "Nothing was imputed. The authors add what was missing in the source"
    if contents.missing is not None:
        missing = _partly(PATIENTS, "the shares by strategy")
    return [
        ("1a", "Abstract: the aim and the emulated trial", _partly(QUESTION, "the design")),
        ("1b", "Abstract: the data", YOURS),
        ("1c", "Abstract: assumptions and findings", f"{ANSWER}; {OVERTURN}"),
        ("2", "What was known before", YOURS),
        ("3", "The causal question", QUESTION),
        ("4", "Why a trial is emulated", YOURS),
        ("5", "Where the data come from", YOURS),
        ("6a, 7a", "Who is eligible", _partly(protocol, "the criteria and their codes")),
        ("6b, 7b", "The strategies", f"{STRATEGIES}; {protocol}"),
        ("6c, 7c", "How they are assigned", protocol),
        ("6d, 7d", "When follow-up starts and ends", _partly(protocol, "how time zero was set")),
        ("6e, 7e", "The outcomes", _partly(protocol, "how they were recorded")),
        ("6f, 7f", "The causal contrast", protocol),
        ("6g, 7g.i", "What must hold for a causal reading", f"{OVERTURN}; {protocol}"),
        ("7g.ii", "The confounders", _partly(METHODS, "how they were recorded")),
        ("6h, 7h.i", "The analysis, and missing data", METHODS),
        ("7h.ii", "Planned tests of the assumptions", METHODS),
        ("8", "How many were included and left out", PATIENTS),
        ("9", "What each group was like at the start", f"{PATIENTS}, by first treatment"),
        (
            "10",
            "How long follow-up lasted, and how it ended",
            _partly(f"{PATIENTS}; {DETAIL}", "the reasons by strategy"),
        ),
        ("11", "How much was missing", missing),
        ("12", "Outcomes under each strategy", RESULTS),
        ("13", "Differences and ratios, with their intervals", RESULTS),
        ("14", "What the tests of the assumptions found", further),
        ("15", "What the findings mean", _partly(ANSWER, "the interpretation")),
        ("16", "The limits", _partly(OVERTURN, "how plausible the assumptions are")),
        ("17", "Ethical approval", YOURS),
        ("18", "Whether the protocol was registered", YOURS),
        ("19", "Access to data and code", _partly(f"{DETAIL} has the software", "the rest")),
        ("20", "Who paid", YOURS),
        ("21", "Conflicts of interest", YOURS),
    ]
