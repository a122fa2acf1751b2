"""A program written against the releases: every public name, argument, flag and JSON key.

Each release adds to this file. What a section asks is never edited.
"""

import json
import socket
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import bayes_gcost as bg
from tests.cohorts import MODELS, ROOT
from tests.releases import surface
from tests.report.test_word import paragraphs

# Release 39f1317

E = {"estimate", "sd", "lower", "upper", "mcse"}
COHORT = {"subjects", "rows", "intervals", "deaths", "censored"}
LEDGER = {"total", "kept", "before_entry", "after_end"}
LEDGER |= {"in_dropped_intervals", "beyond_last_interval"}
QUANTITIES = {"cost", "delta", "ratio", "risk", "risk_difference", "risk_ratio", "rmst"}
QUANTITIES |= {"rmst_difference", "life_years", "life_years_difference", "qaly", "qaly_difference"}
FIT = {"method", "subjects", "rows", "horizon", "level", "reference", "cohort", "robust", "seed"}
FIT |= {"diagnostics", "warnings", "cost", "delta"}
READING = ["--decimal", ".", "--dates", "dmy", "--encoding", "utf-8", "--sheet", "Sheet1"]
PAPER = MODELS / "paper_gamma.toml"
MODEL_FILE = """
id = "person"
time = "month"
baseline = ["age", "region"]
treatment = "drug"
horizon = 3
intervals_per_year = 12
discount = 0.03
gaps = "censor"
late_entry = "drop"
confounders = [
    { column = "visit", family = "bernoulli", link = "logit" },
    { column = "severity", update_when = "visit == 1" },
    { column = "complication", absorbing = true, formula = "severity" },
]
utility = { column = "utility", bounds = [-inf, 1] }
death = { column = "death", first = "1", formula = "severity" }

[cost]
column = "cost"
family = "hurdle_gamma"
link = "log"
first = "severity"
formula = "bs(age, df=3) + severity + log1p(lag(cost))"
zero_first = "severity"
zero_formula = "visit"
by_treatment = true
dispersion = "pearson"
priors = { severity = "normal(0, 1)", "later.shape" = "gamma(2, 1)" }

[regimes]
always = 1
never = 0
rule = "severity > 1 or lag(drug) == 1"

[estimand]
reference = "never"
horizon = 3
subgroup = "age > 45"
willingness_to_pay = 50000

[subgroups]
older = "age >= 70"

[read]
decimal = "."
dates = "dmy"
encoding = "utf-8"
sheet = "Sheet1"
labels = ["region"]
"""


@pytest.fixture(scope="module")
def claims(tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    data = bg.datasets.claims_cohort(n=500, seed=1, months=3, regime=None)
    data.rename(columns={"id": "person", "time": "month"}).to_excel(folder / "data.xlsx")
    (folder / "model.toml").write_text(MODEL_FILE)
    return folder / "data.xlsx", folder / "model.toml"


@pytest.fixture(scope="module")
def fit(claims):
    model = bg.CostModel.from_toml(path=claims[1], data=claims[0], gaps="error")
    return model.fit("laplace", seed=1, draws=60, robust=False, jobs=1, progress=False)


@pytest.fixture(scope="module")
def effect(fit):
    return fit.effect(paths=32)


@pytest.fixture
def paper_file(run, tmp_path):
    flags = ["--n", 200, "--family", "gamma", "--censoring", "random", "--null", "--seed", 1]
    assert run("simulate", "--out", tmp_path / "paper.xlsx", *flags)[0] == 0
    return tmp_path / "paper.xlsx"


def test_names_errors_and_datasets():
    assert set(bg.__all__) >= {
        "BayesGcostError", "BayesGcostWarning", "Comparison", "CostEffectiveness", "CostModel",
        "DataWarning", "Effect", "Fit", "FitError", "InputError", "Intervals", "Submodel",
        "TrustWarning", "__version__", "compare", "datasets", "intervals", "load",
    }  # fmt: skip
    assert {bg.BayesGcostError, ValueError} <= set(bg.InputError.__mro__)
    assert {bg.BayesGcostError, RuntimeError} <= set(bg.FitError.__mro__)
    assert all(issubclass(w, bg.BayesGcostWarning) for w in (bg.DataWarning, bg.TrustWarning))
    data = bg.datasets.paper_cohort(
        n=9, seed=1, family="heavy", censoring="staggered", null=True, regime=1
    )
    assert list(data) == ["id", "time", "L", "A", "cost", "death"]
    assert set(bg.datasets.rand_hie(years=1)) >= {"id", "time", "free", "cost", "age", "site"}


def test_declaring_and_fitting_in_python():
    data = bg.datasets.paper_cohort(200, 1).assign(age=lambda d: d["id"] % 7)
    cost = bg.Submodel(
        column="cost", family="gamma", link="identity", first="L + A", formula="L + A",
        zero_first=None, zero_formula=None, by_treatment=False, priors={"A": "normal(0, 9)"},
        dispersion="ml", absorbing=False, bounds=None, update_when=None,
    )  # fmt: skip
    model = bg.CostModel(
        data=data, id="id", time="time", baseline=["age"], confounders=["L"], treatment="A",
        cost=cost, death="death", utility=None, horizon=3, regimes={"never": 0, "always": 1},
        discount=0.0, intervals_per_year=None, gaps="error", late_entry="error", estimand={},
        subgroups={}, read={},
    )  # fmt: skip
    assert set(model.cohort) >= COHORT and "beta_cost_later" in model.to_pymc().named_vars
    sampled = model.fit(
        method="nuts", seed=1, draws=30, chains=2, tune=50, target_accept=0.9, jobs=1,
        scheduler=None, progress=False,
    )  # fmt: skip
    assert sampled.idata.posterior["shape_cost_later"].shape == (2, 30)
    assert set(sampled.idata.sample_stats.data_vars) >= {
        "diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept", "logp",
    }  # fmt: skip
    assert "divergences" in sampled.diagnostics
    resampled = model.fit("bootstrap", seed=1, replicates=20)
    assert set(resampled.diagnostics) >= {"replicates", "failed", "separated", "no_peak"}
    columns = set(resampled.effect().summary())
    assert columns >= E | {"p_positive", "percentile_lower", "percentile_upper", "p_value"}
    table = model.intent_to_treat(regimes=None, replicates=9, seed=1, level=0.9, progress=False)
    assert list(table.loc["always"].index) == ["lin", "lin_complete", "li"] and set(table) >= E


def test_a_fit(fit, effect, tmp_path):
    assert (fit.method, fit.seed, fit.robust) == ("laplace", 1, False)
    assert set(fit.cohort) >= COHORT and set(fit.diagnostics) >= {"k_hat", "ess"}
    assert isinstance(fit, bg.Fit) and isinstance(fit.warnings, tuple)
    assert "beta_cost_later_drug_1_positive" in fit.idata.posterior
    assert list(fit.parameters()) == ["estimate", "sd"]
    assert list(fit.subgroups(effect=effect)) == ["older"]
    assert list(fit.check(effect=effect)) == ["check", "passed", "finding", "advice"]
    course = fit.natural_course()
    assert course.index.names == ["quantity", "group", "interval"]
    assert set(course) >= {"simulated", "observed", "difference", "noise", "se", "flagged"}
    assert isinstance(fit.plot_natural_course(), Figure)
    assert set(fit.positivity(regimes={"always": 1})) >= {
        "observed", "eligible", "following", "unlikely", "p_min", "p_05", "p_median", "p_95",
    }  # fmt: skip
    assert set(fit.predictive(prior=True)) == {"observed", "predicted", "lower", "upper"}
    assert "cost" in fit.with_log_likelihood().log_likelihood
    assert fit.with_sandwich().robust
    assert 'id="answer"' in fit.report(path=tmp_path / "report.html", effect=effect).read_text()
    fit.save(path=tmp_path / "fit.nc", effect=effect)
    assert bg.load(path=tmp_path / "fit.nc", progress=False).cohort == fit.cohort


def test_every_kind_of_regime_and_question(fit):
    def function(past):
        return np.where(past["severity"] > past.time, past.lag("drug", 1), past.natural)

    regimes = {"level": 0, "list": [1, "severity > 0"], "usual": "natural", "function": function}
    regimes |= {"coin": {"probability": 0.5}, "joint": {"drug": "where(random(0.5), 1, natural)"}}
    people = bg.datasets.claims_cohort(50, 2, months=1)
    effect = fit.effect(
        regimes=regimes, reference="usual", horizon=2, discount=0.1, intervals_per_year=4,
        subgroup="age > 50", population=people, willingness_to_pay=1, level=0.9, paths=8, seed=2,
        jobs=1, scheduler=None,
    )  # fmt: skip
    assert (effect.reference, effect.horizon, effect.level, effect.paths) == ("usual", 2, 0.9, 8)
    assert set(effect.overridden.index) == set(regimes)


def test_an_effect(effect):
    assert isinstance(effect, bg.Effect) and isinstance(effect.warnings, tuple)
    assert "would cost" in str(effect) and set(effect.quantities) >= QUANTITIES
    assert set(effect.summary(quantities="all")) >= E | {"p_positive"}
    assert list(effect.summary().index.unique("quantity")) == ["cost", "delta"]
    for draws in (effect.cost, effect.delta, effect["qaly"]):
        assert draws.dims == ("chain", "draw", "regime")
    for draws in (effect.cost_by_interval, effect.survival):
        assert draws.dims == ("chain", "draw", "regime", "interval")
    assert list(effect.against(reference="rule").delta["regime"]) == ["never", "always"]
    assert set(effect.wald_test(null=1)) >= {"estimate", "sd", "null", "z", "p_value"}
    assert isinstance(effect.plot(), Figure)


def test_cost_effectiveness(effect):
    each = effect.cost_effectiveness(outcome="qaly")
    assert isinstance(each, bg.CostEffectiveness)
    assert set(each.summary()) >= {
        "cost", "effect", "delta_cost", "delta_effect", "icer", "verdict", "efficient",
    }  # fmt: skip
    assert set(each.net_benefit(willingness_to_pay=1)) >= E - {"mcse"} | {"p_positive"}
    assert each.acceptability(willingness_to_pay=[1, 2]).shape == (2, 3)
    assert each.evpi(willingness_to_pay=[1, 2]).shape == (2,)
    assert [table.shape for table in (each.costs, each.effects, *each.to_bcea())] == [(60, 3)] * 4
    assert each.delta_cost.shape == each.delta_effect.shape == (60, 2)
    assert isinstance(each.plot(willingness_to_pay=[1, 2]), Figure)


def test_compare():
    model = bg.CostModel.from_toml(PAPER, bg.datasets.paper_cohort(200, 1))
    result = bg.compare(
        model=model, regimes=None, method="laplace", draws=50, replicates=20, robust=True,
        level=0.9, seed=1, jobs=1, scheduler=None, progress=False,
    )  # fmt: skip
    assert isinstance(result, bg.Comparison) and set(result.table) >= E | {"estimand"}
    assert list(result.agreement) == ["shift", "sd_difference", "width_ratio"]
    assert ("disagree" in result.verdict) != result.agrees and result.seed == 1
    assert result.posterior.level == result.bootstrap.level == 0.9
    assert isinstance(result.warnings, tuple) and isinstance(result.plot(), Figure)


def test_intervals_and_their_command(run, tmp_path):
    tables = {
        "records": {"who": [1], "from": ["2024-01-15"], "to": ["2024-01-16"], "paid": [80], "x": 1},
        "people": {"who": [1], "entry": ["2024-01-01"], "last": ["2024-03-31"], "dead": [0]},
        "labs": {"who": [1], "on": ["2023-12-10"], "hba1c": [7.1]},
    }
    for name, columns in tables.items():
        pd.DataFrame(columns).to_excel(tmp_path / f"{name}.xlsx", index=False)
    records, people, labs = (tmp_path / f"{name}.xlsx" for name in tables)
    options = {"width": 30, "count": 2, "id": "who", "start": "from", "stop": "to", "cost": "paid"}
    options |= {"end": "last", "died": "dead", "index": "entry", "first_day": 1, "date": "on"}
    options |= {"subjects": people, "dated": labs}
    result = bg.intervals(records=records, carry=["x"], read={"dates": "dmy"}, **options)
    assert isinstance(result, bg.Intervals) and isinstance(result.warnings, tuple)
    assert list(result.panel)[:4] == ["id", "time", "cost", "death"]
    assert result.counts == {"rows": 2, "subjects": 1, "deaths": 0}
    assert set(asdict(result.ledger)) >= LEDGER and result.ledger.kept == 80
    flags = [x for key, value in options.items() for x in (f"--{key.replace('_', '-')}", value)]
    out = ["--out", tmp_path / "panel.csv", "--json"]
    printed = json.loads(run("intervals", records, "--carry", "x", *flags, *READING, *out)[1])
    assert set(printed) >= {"rows", "subjects", "deaths", "ledger", "warnings"}
    assert set(printed["ledger"]) >= LEDGER


def test_the_commands_fit_and_report(run, claims, tmp_path):
    flags = ["--method", "laplace", "--draws", 30, "--robust", "--null", 0, "--checks"]
    flags += ["--level", 0.9, "--seed", 1, "--jobs", 1, "--out", tmp_path, "--json", *READING]
    printed = json.loads(run("fit", claims[0], "--model", claims[1], *flags)[1])
    more = {"subgroups", "cost_effectiveness", "net_benefit", "wald_test"}
    assert set(printed) >= FIT | QUANTITIES | more
    assert all(set(printed[name]["always"]) >= E for name in QUANTITIES)
    assert set(printed["subgroups"]["older"]["delta"]["always"]) >= E
    assert {path.name for path in tmp_path.iterdir()} >= {
        "fit.nc", "summary.csv", "report.html", "bcea_effect.csv", "bcea_cost.csv",
    }  # fmt: skip
    assert set(pd.read_csv(tmp_path / "summary.csv")) >= E | {"subgroup", "quantity", "regime"}
    flags = ["--out", tmp_path / "again.html", "--level", 0.8, "--seed", 2]
    assert run("report", tmp_path / "fit.nc", *flags)[0] == 0


def test_the_other_commands(run, paper_file, tmp_path):
    assert run("--version")[:2] == (0, f"{bg.__version__}\n")
    demo = run("demo", "--seed", 2, "--method", "laplace", "--draws", 50, "--json")
    assert set(json.loads(demo[1])) >= FIT | {"truth"}
    analysis = [paper_file, "--model", PAPER, "--replicates", 20, "--seed", 1, "--json"]
    assert set(json.loads(run("fit", *analysis, "--method", "bootstrap", "--no-checks")[1])) >= FIT
    flags = ["--method", "laplace", "--draws", 50, "--robust", "--level", 0.9, "--jobs", 1]
    printed = json.loads(run("compare", *analysis, *flags, "--out", tmp_path, *READING)[1])
    assert set(printed) >= {"delta", "agreement", "verdict", "seed", "warnings"}
    assert set(printed["delta"]["always"]) >= {
        "posterior",
        "bootstrap",
        "lin",
        "lin_complete",
        "li",
    }
    assert (tmp_path / "comparison.csv").exists() and (tmp_path / "forest.png").exists()
    flags = ["--replicates", 2, "--nuts-replicates", 0, "--seed", 2, "--jobs", 1, "--json"]
    assert set(json.loads(run("study", "censoring", *flags, "--out", tmp_path)[1])[0]) >= {
        "scenario", "estimator", "replicates", "failed", "warned", "truth", "mean", "bias", "sd",
        "mean_se", "coverage", "rejection", "bias_mcse", "coverage_mcse", "reference_truth",
        "reference_mean",
    }  # fmt: skip


@pytest.mark.slow
@pytest.mark.parametrize("command", ["fit", "compare", "study"])
def test_the_scheduler_flag(run, paper_file, command):
    given = ["null"] if command == "study" else [paper_file, "--model", PAPER]
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        status, _, error = run(command, *given, "--scheduler", address)
    assert status == 2 and "No Dask scheduler answered" in error


# Format 2


def test_the_correction_the_designs_and_the_economics(run, tmp_path):
    raw = bg.datasets.raw_claims(folder=tmp_path, n=500, seed=1, regime=None)
    result = bg.panel(path=tmp_path / "claims.toml")
    assert set(result.sources) < set(raw) and list(result.attrition) == ["left_out", "remaining"]
    printed = json.loads(
        run("panel", tmp_path / "claims.toml", "--out", tmp_path / "p.csv", "--json")[1]
    )
    assert (
        set(printed["sources"]["pharmacy"]) >= LEDGER | {"not_in_cohort"} and printed["attrition"]
    )
    flags = [
        "--treatment",
        "drug",
        "--cost",
        "cost",
        "--id",
        "id",
        "--time",
        "time",
        "--death",
        "death",
        "--force",
    ]
    assert run("init", tmp_path / "p.csv", *flags, "--out", tmp_path / "m.toml")[0] == 0
    fit = bg.CostModel(
        result.panel.query("time > 1 or death == 0").assign(site=lambda d: d["id"].str[-2:]),
        treatment={"column": "drug", "offered_when": "time > 0"},
        cost=["cost_pharmacy", {"column": "cost_outpatient", "family": "auto", "missing_scale": 1}],
        death="death",
        horizon=2,
        terms="markov",
        death_first=False,
        gaps="impute",
        weights="age",
        cluster="site",
        imputation=None,
        baseline_visit=True,
        lengths=[1, 2],
        intervals_per_year=12,
        half_cycle=True,
        discount_health=0.02,
        sensitivity={"confounding": 0.1},
        report={"title": "T", "currency": "£", "labels": {"drug": "D"}, "small_cells": 0},
    ).fit("laplace", seed=1, draws=50)
    effect = fit.effect(check=True, paths=16)
    assert effect.recommended in ("model", "doubly_robust") and isinstance(
        effect.doubly_robust(), bg.Effect
    )
    assert list(effect.effective_size.index) == list(effect.bias()) == ["never", "always"]
    assert (effect.cost_by_category.dims[-1], effect.risk_by_cause.dims[-1]) == (
        "category",
        "cause",
    )
    assert {"delta_survival", "delta_intensity"} <= set(effect.quantities)
    assert (
        effect.means.index.names == ["regime", "interval"] and effect.missing_information.max() == 0
    )
    assert effect.sensitivity(confounding=0.1).horizon == 2 and list(
        effect.tipping_point.index
    ) == ["always"]
    assert (
        isinstance(effect.plot_sensitivity(), Figure)
        and "incremental_icer" in effect.cost_effectiveness().summary()
    )
    assert (
        fit.simulate(regime="always", n=9, seed=1)["id"].nunique() == 9 and "drug" in fit.missing()
    )
    assert fit.workbook(path=tmp_path / "tables.xlsx", effect=effect).exists()


# Release 36f34b4


def frozen(*kinds):
    lines = (ROOT / "tests" / "releases" / "36f34b4.txt").read_text().splitlines()
    return {line for line in lines if line.startswith(kinds)}


def test_every_name_argument_flag_and_key_is_still_there():
    released = frozen("name", "base", "argument", "flag", "key", "family")
    assert len(released) > 900
    assert released - {*surface.names(), *surface.flags(), *surface.keys()} == set()


@pytest.mark.slow
def test_every_json_field_and_file_is_still_there(tmp_path):
    released = frozen("json", "file")
    assert len(released) > 900
    assert released - set(surface.outputs(tmp_path)) == set()


# Since 36f34b4


def test_the_decisions_and_the_word_report_of_a_saved_fit(tmp_path):
    fit = bg.load(ROOT / "tests" / "saved" / "format_3" / "decisions.nc")
    effect = fit.effect(paths=16)
    economics = effect.cost_effectiveness()
    assert economics.evppi(20, parameters=["cost"]) == pytest.approx(
        economics.evppi(20).loc["cost", "evppi"]
    )
    budget = effect.budget_impact(regime="always", people=[100, 200], uptake=[0.1, 0.3])
    assert list(budget) == ["estimate", "lower", "upper"] and list(budget.index) == [1, 2]
    text = " ".join(paragraphs(fit.report(path=tmp_path / "report.docx", effect=effect)))
    assert "Budget impact of" in text and "What further research could be worth" in text
