"""The protocol of the trial that the analysis emulates (Hernán and Robins, 2016), in the eight
parts that TARGET asks for. It has no counts."""

from collections.abc import Iterator
from itertools import pairwise

from bayes_gcost.panels.origin import LEFT_OUT
from bayes_gcost.report.cells import Titled
from bayes_gcost.report.contents import Contents
from bayes_gcost.report.labels import plain_condition
from bayes_gcost.report.methods import adjustment, in_a_row
from bayes_gcost.report.wording import ANSWER_NAMES, OUTCOME_NAMES

SAME = "The same."


def protocol(contents: Contents) -> Titled:
    results, spec = contents.results, contents.system.spec
    question, measures = results.leading.question, results.leading.measures
    names = [f"“{results.words.label(name)}”" for name in question.names]
    outcomes = [
        OUTCOME_NAMES[name]
        for name, has in (("cost", spec.cost), ("qaly", spec.utility), ("risk", measures.deaths))
        if has
    ]
    lasting, noun = results.period.lasting(question.horizon), results.period.noun
    exits = "death, another cause" if contents.system.panel.has_other_exits else "death"
    reference = f"“{results.words.label(results.leading.reference_name)}”"
    contrast = f"differences and ratios against {reference}" if names[1:] else "with no comparator"
    rows = [
        ("(a) Eligibility", " ".join(_population(contents)), " ".join(_selection(contents))),
        (
            "(b) Strategies",
            f"{in_a_row(names)}, as the section on strategies defines them.",
            f"A patient follows a strategy for as long as the treatment recorded in each {noun} "
            "agrees with it.",
        ),
        (
            "(c) Assignment",
            "At random, at the start. Patients may know their strategy.",
            "Treatment is as recorded. Every patient is simulated under every strategy.",
        ),
        (
            "(d) Follow-up",
            f"From assignment, for {lasting}{f', or until {exits}' if spec.death else ''}.",
            f"From each patient's first {noun} in the data. Those who leave early are censored.",
        ),
        (
            "(e) Outcomes",
            f"The {in_a_row(outcomes)}.",
            f"The same, from what was recorded in each {noun}.",
        ),
        (
            "(f) Causal contrast",
            f"The outcomes had everyone kept to each strategy (per protocol), {contrast}.",
            SAME,
        ),
        (
            "(g) Assumptions",
            "Given the recorded history, departing from a strategy and leaving early are "
            "unrelated to the outcomes.",
            "The same, and so is the choice of the first treatment (exchangeability). Every kind "
            "of patient could have followed each strategy (positivity), and the recorded "
            f"treatment is the strategy's (consistency). {adjustment(contents)}",
        ),
        (
            "(h) Analysis",
            "The g-formula, to adjust for departures from a strategy and for leaving early.",
            f"The nested g-formula, with the {ANSWER_NAMES[next(iter(results.answers))]} answer "
            "first. The paragraph above has the models and the handling of missing values.",
        ),
    ]
    note = (
        "The middle column is a trial that would answer the question, and the last is what was "
        "done with these data in its place. The result is only as good as the match between them. "
        "The letters are those of items 6 and 7 of TARGET."
    )
    headings = ["Part", "Target trial", "Emulation"]
    return Titled("Protocol", "The trial that this analysis emulates", headings, rows, note)


def _population(contents: Contents) -> Iterator[str]:
    estimand = contents.results.leading.question.estimand
    whom = "the cohort" if estimand.population is None else "the outside population"
    yield f"People like those in {whom}. The authors should state the criteria."
    if estimand.subgroup is not None:
        yield f"Only those for whom {plain_condition(estimand.subgroup, contents.system)}."


def _selection(contents: Contents) -> Iterator[str]:
    attrition = pairwise(contents.system.spec.attrition)
    steps = [step for (_, before), (step, after) in attrition if after < before]
    steps += [why for key, why in LEFT_OUT.items() if key in contents.system.panel.cut]
    if steps:
        yield f"Everyone in the data, but for those left out as follows: {'; '.join(steps)}."
    else:
        yield "Everyone in the data."
