"""The first page answers a payer, the labels are plain, and the guidelines are mapped."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_gcost as bg
from bayes_gcost.analysis.contents import contents
from bayes_gcost.checks.finding import measured
from bayes_gcost.effect import result_of
from bayes_gcost.fit import analysis_of
from bayes_gcost.model import system_of
from bayes_gcost.report.document import blocks, caveats, consequences, first_page
from bayes_gcost.report.document.outline import outline
from bayes_gcost.report.labels import PlainLabels, labelled_sentence, plain_term
from bayes_gcost.report.tables import sections
from tests.checks.test_by_regime import BLIND, THREE, nobody_stops
from tests.cohorts import ROOT, estimate, model_of, trial, trial_fit

RAW_NAMES = {"L": "lab_value", "A": "on_drug", "cost": "paid_amount"}


def released(fit, *regimes, **options):
    return contents(analysis_of(fit), result_of(fit.effect(*regimes, paths=16, **options)))


def numbers(text):
    return [float(x.replace(",", "")) for x in re.findall(r"-?\d[\d,]*(?:\.\d+)?", text)]


@pytest.fixture(scope="module")
def fit():
    data = bg.datasets.paper_cohort(600, seed=2).query("time <= 3").rename(columns=RAW_NAMES)
    model = bg.CostModel(
        data.assign(age_at_entry=50 + data["id"] % 30),
        baseline=["age_at_entry"],
        confounders=["lab_value"],
        treatment="on_drug",
        cost="paid_amount",
        death="death",
        intervals_per_year=1,
        regimes={"no_drug": 0, "if_high": "lab_value > 0"},
        subgroups={"the_old": "age_at_entry >= 65"},
        estimand={"learners": "glm", "willingness_to_pay": 50},
        budget_impact={"regime": "if_high", "people": [1000], "uptake": [0.5]},
        report={"currency": "£"},
    )
    return model.fit("laplace", draws=200, seed=1, progress=False)


@pytest.fixture(scope="module")
def report(fit):
    return released(fit)


def test_the_first_page_has_its_four_parts_and_one_picture(report):
    found = outline(report)
    page = found[: next(i for i, x in enumerate(found) if getattr(x, "new_page", False))]
    assert [x.text for x in page if isinstance(x, blocks.Heading)] == [
        "The question", "The answer", "How sure it is", "What could overturn it",
    ]  # fmt: skip
    assert sum(isinstance(x, blocks.Picture) for x in page) == 1
    assert first_page.question(report) == (
        "What would care cost per person over 3 years, if everyone followed “if high” in place of "
        "“no drug”? The evidence is the records of 600 patients."
    )


def test_its_figures_are_those_of_the_recommended_answer(fit, report):
    effect = fit.effect(paths=16)
    effect = effect.doubly_robust() if effect.recommended == "doubly_robust" else effect
    deaths, decision = consequences.paragraphs(report)
    budget = decision[decision.index("If ") :].replace("95% ", "")
    risk = 100 * estimate(effect, "risk_difference", "if_high")
    assert numbers(deaths)[0] == pytest.approx(abs(risk), abs=0.06)
    assert ("fewer deaths" in deaths) == (risk < 0)
    spending = effect.budget_impact("if_high", [1000], [0.5]).loc[1]
    assert numbers(budget) == pytest.approx([500, *spending.abs()], abs=6)
    share = float((effect.delta > 0).mean())
    chance = numbers(first_page.certainty(report).partition("the chance")[2])[0]
    assert chance == pytest.approx(min(99, 100 * share), abs=0.5)
    tipping = numbers(caveats.assumptions(report)[0].text)[0]
    assert tipping == pytest.approx(100 * abs(effect.tipping_point["if_high"]), abs=0.5)


def test_a_saving_and_an_open_question_are_told_as_such():
    data = trial(1000, 2)
    saving = released(trial_fit(data), reference="always")
    assert "says that “never” saves money" in first_page.certainty(saving)
    assert "chance that it saves money is above 99%" in first_page.certainty(saving)
    # Each patient has a twin with the same costs and the other treatment.
    twins = data.assign(id=data["id"] + 1000, A=1 - data["A"])
    both = data.merge(twins, how="outer")
    fit = bg.CostModel(both, treatment="A", cost="cost").fit("bootstrap", replicates=30, seed=1)
    text = first_page.certainty(released(fit, learners="glm"))
    assert text.startswith("The data leave open whether “always” costs more or saves money.")
    assert "chance" not in text  # the bootstrap gives no probability


def test_a_doubtful_answer_gets_no_probability_and_its_warnings_are_on_the_first_page():
    report = released(trial_fit(nobody_stops(), cost=BLIND), THREE, learners="glm")
    stop, always = first_page.certainty(report).split("The whole interval")
    assert "“stop” is only a best guess" in stop and "chance" not in stop and "chance" in always
    problems = " ".join(caveats.problems(report))
    assert "partly an extrapolation" in problems and "no doubly robust correction" in problems


def test_the_report_of_another_reference_asks_that_question(fit):
    effect = fit.effect(paths=16).against("if_high")
    report = contents(analysis_of(fit), result_of(effect))
    assert "followed “no drug” in place of “if high”" in first_page.question(report)
    assert consequences.paragraphs(report)[0].startswith("With “no drug”")
    (strategies,) = sections(report)["strategies"]
    assert "compared with “if high”" in strategies.note
    assert "against “if high”" in str(report.protocol.rows)


def test_of_three_strategies_the_best_is_named_and_not_one_that_only_beats_the_reference(fit):
    report = released(fit, {"no_drug": 0, "if_high": "lab_value > 0", "all": 1})
    # Net benefits at a price of 50: 0 for the reference, 30 for if_high, and 10 or 40 for all.
    gains = pd.DataFrame({"if_high": [1.0] * 4, "all": [1.5] * 4})
    costs = pd.DataFrame({"if_high": [20.0] * 4, "all": [65.0, 65, 65, 35]})
    means = pd.DataFrame({"cost": [0, 20, 57.5], "effect": [0, 1, 1.5]}, ["no_drug", *gains])
    draws = [each.assign(no_drug=0.0)[means.index] for each in (costs, gains)]
    each = bg.CostEffectiveness(*draws, means, "no_drug", "QALY", 0.95, 50, report.results.words)
    economics = replace(
        report.results.economics, summary=each.summary(), net_benefit=each.net_benefit(),
        delta_effect=gains, delta_cost=costs, unit="QALY",
    )  # fmt: skip
    report = replace(report, doubtful={}, results=replace(report.results, economics=economics))
    if_high, everyone, decision = consequences.paragraphs(report)
    assert if_high.endswith("Against “no drug”, “if high” costs £20 for each QALY gained.")
    assert "“no drug”, “all” costs £38 " in everyone and "“if high”, it costs £75 " in everyone
    assert "“if high” is expected to be the best value" in decision and "is 75%" in decision


def test_the_tables_of_a_doubtful_answer_say_so(report):
    for doubtful in ({}, {"if_high": (-1, 1)}):
        found = sections(replace(report, doubtful=doubtful))
        notes = [table.note for table in (*found["results"], *found["sensitivity"])]
        assert {"fully trusted for “if high”" in note for note in notes} == {bool(doubtful)}


def test_an_answer_that_is_not_recommended_says_so_on_the_first_page():
    data = bg.datasets.paper_cohort(600, seed=1)
    model = bg.CostModel.from_toml(ROOT / "models" / "paper_gamma.toml", data)  # the true one
    fit = model.fit("laplace", draws=100, seed=1, progress=False)
    effect = fit.effect(paths=16, learners="glm")
    assert effect.recommended == "model"
    for answer in (effect, effect.doubly_robust()):
        text = first_page.certainty(contents(analysis_of(fit), result_of(answer)))
        assert ("not the one that the checks recommend" in text) == (answer is not effect)


def test_a_check_that_can_fail_in_several_ways_is_told_by_the_way_it_failed(report):
    source = " ".join(x.read_text() for x in (ROOT / "bayes_gcost" / "checks").glob("*.py"))
    for advice, meaning in caveats.BY_ADVICE.items():
        assert advice in source
        assert caveats.problems(replace(report, concerns=[f"Bias: it is. {advice}."])) == [meaning]


def test_the_submodel_for_usual_care_keeps_its_row_in_the_value_of_research():
    data = bg.datasets.paper_cohort(1500, seed=1).query("time <= 2")
    model = model_of(
        data.assign(utility=np.random.default_rng(1).uniform(0.5, 0.9, len(data))),
        utility="utility", intervals_per_year=1, terms="markov", evppi=True,
        estimand={"learners": "glm", "willingness_to_pay": 50},
    )  # fmt: skip
    fit = model.fit("laplace", draws=200, seed=1, progress=False)
    report = released(fit, {"usual": "natural", "always": 1})
    assert "A" in report.results.decisions.research.table.index


def test_a_cost_that_is_zero_but_for_rounding_is_shown_as_zero():
    assert (measured(3e-17, 1e-16), measured(2e-6, 1e-6)) == ("0", "0.0000020")


def test_no_warning_is_lost_from_the_first_page(report):
    warnings = ["Width: too narrow.", "Clusters: few.", *(f"Odd {x}. Mend it." for x in "wxyz")]
    (sentence,) = caveats.problems(replace(report, concerns=["In the old: Bias: large."]))
    assert "subgroups" in sentence
    assert caveats.problems(replace(report, concerns=warnings)) == [
        "The interval may be too narrow.", "Odd w.", "Odd x.",
        "The next section has 2 more warnings.",
    ]  # fmt: skip


def test_every_check_has_a_meaning_for_a_payer():
    source = " ".join(x.read_text() for x in (ROOT / "bayes_gcost" / "checks").glob("*.py"))
    names = set(re.findall(r'Finding(?:\.of)?\(\s*f?"([^"{]+)', source))
    assert len(names) > 15
    assert [name for name in names if not caveats._meaning(f"{name}: it failed.")] == []


def test_no_raw_name_is_shown_outside_the_formulas(fit):
    report = released(fit, subgroup="age_at_entry >= 60")
    tables = [table for section in sections(report).values() for table in section]
    texts = [report.answer, report.grounds, report.methods, *report.concerns]
    texts += [*report.course["title"], *report.course["label"], *report.balance["label"]]
    for table in (each for each in tables if each.name != "Formulas"):
        assert len(table.note.split()) > 7, f"{table.name} does not say how to read it"
        texts += [table.title, *table.headings, *(str(x) for row in table.rows for x in row)]
    raw = "lab_value|on_drug|paid_amount|age_at_entry|no_drug|if_high|the_old|rmst|p_positive"
    assert [text for text in texts if re.search(raw, text)] == []
    assert "among those for whom age at entry is at least 60" in report.answer
    assert "if all those for whom age at entry is at least 60 fol" in first_page.question(report)


def test_what_the_analyst_is_told_to_type_keeps_its_names():
    data = bg.datasets.paper_cohort(60, seed=1).rename(columns={"L": "lab_value"})
    system = system_of(model_of(data, confounders=["lab_value"], terms="markov"))
    words = PlainLabels.of(system.spec.report)
    system = replace(system, spec=system.spec.model_copy(update={"report": words}))
    text = 'For lab_value, add lag(lab_value) or "lab_value > 1", and by_treatment = true.'
    assert labelled_sentence(text, system, []) == text.replace("For lab_value", "For lab value")
    assert plain_term("lag(lab_value):A", system) == "previous lab value × A"


@pytest.mark.parametrize(("name", "items"), [("TARGET", 21), ("CHEERS 2022", 28)])
def test_each_item_of_a_guideline_leads_to_a_section_or_to_the_authors(report, name, items):
    (table,) = (each for each in report.checklists if each.name == name)
    listed = {int(x) for item, *_ in table.rows for x in re.findall(r"\d+", item)}
    assert listed == set(np.arange(items) + 1)
    known = tuple(x.text for x in outline(report) if isinstance(x, blocks.Heading))
    for *_, where in table.rows:
        for place in where.split(". ")[0].split("; "):
            assert place.startswith((*known, "For the authors", "Nothing was imputed")), where
