"""The HTML report: one page, with no scripts, no links and no subject's rows."""

import warnings
from base64 import b64encode
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_gcost.checks.assessment import Assessment
from bayes_gcost.checks.finding import Finding
from bayes_gcost.checks.positivity import positivity
from bayes_gcost.errors import BayesGcostError
from bayes_gcost.inference import labelled
from bayes_gcost.inference.fitted import Fitted
from bayes_gcost.report import check_plots, wording
from bayes_gcost.report.charts import as_png
from bayes_gcost.report.display import grid, templates

if TYPE_CHECKING:
    from bayes_gcost.effect import Effect

COSTS = ["cost", "delta", "ratio"]
RANK_PLOTS = 6


def render(
    effect: "Effect",
    subgroups: Mapping[str, "Effect"],
    assessment: Assessment,
    findings: list[Finding],
    concerns: list[str],
    versions: dict[str, str],
) -> str:
    answer, fitted = effect._answer, assessment.fitted
    health = [name for name in effect.quantities if name not in COSTS]
    within = {name: each.summary() for name, each in subgroups.items()}
    cohort = pd.Series(fitted.system.panel.cohort(), name="number").rename_axis("what")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ArviZ and matplotlib; ours are on the page
        parameters = _parameters(fitted)
        pictures = {"effect": effect.plot()} | _check_pictures(effect, assessment, parameters)
        if effect._asks_for_economics:
            pictures["economics"] = effect.cost_effectiveness().plot()
        encoded = {name: b64encode(as_png(each)).decode() for name, each in pictures.items()}
    page = {
        "answer": str(effect),
        "warnings": concerns,
        "cohort": grid(cohort.to_frame()),
        "costs": grid(effect.summary(COSTS)),
        "reference": effect.reference,
        "subgroups": within and grid(pd.concat(within, names=["subgroup"])),
        "health": health and grid(effect.summary(health)),
        "time_unit": "years" if answer.question.calendar.intervals_per_year else "intervals",
        "findings": findings,
        "parameters": grid(parameters),
        "pictures": encoded,
        "model": wording.describe(fitted.system),
        "bayesian": fitted.draws.bayesian,
        "method": wording.method(fitted.draws),
        "simulation": f"Simulated with {effect.paths:,} paths a draw and seed {answer.seed}.",
        "versions": versions,
    }
    template = templates().get_template("report.html")
    return template.render(page | _regimes(effect) | _economics(effect))


def _regimes(effect: "Effect") -> dict[str, Any]:
    question, followers = effect._answer.question, None
    rules = [_rule(question.given, name) for name in question.names]
    table = pd.DataFrame({"rule": rules}, pd.Index(question.names, name="regime"))
    with suppress(
        BayesGcostError
    ):  # these need the treatment model; if it fails, the checks say why
        followers = grid(positivity(effect._answer.origin, question))
        table["intervals overridden"] = [f"{share:.0%}" for share in effect.overridden]
    return {"regimes": grid(table), "positivity": followers}


def _economics(effect: "Effect") -> dict[str, Any]:
    if not effect._asks_for_economics:
        return {"economics": None}
    economics = effect.cost_effectiveness()
    price = economics.willingness_to_pay
    return {
        "economics": grid(economics.summary()),
        "health_unit": economics.unit,
        "net_benefit": price is not None and grid(economics.net_benefit()),
        "price": f"{price or 0:,.10g}",
    }


def _rule(given: Mapping[str, Any] | None, name: str) -> str:
    def text(plan: Any) -> str:
        if isinstance(plan, Mapping):
            return ", ".join(f"{key} = {text(value)}" for key, value in plan.items())
        if np.iterable(plan) and not isinstance(plan, str):
            return f"[{', '.join(map(text, plan))}]"
        return "a Python function" if callable(plan) else str(plan)

    plans = {str(key): plan for key, plan in (given or {}).items()}
    return text(plans[name]) if name in plans else {"never": "0", "always": "1"}.get(name, name)


def _parameters(fitted: Fitted) -> pd.DataFrame:
    """ArviZ's summary, with its diagnostics where there are chains."""
    import arviz_stats

    draws, parts = fitted.draws, fitted.system.parts
    values = labelled.by_chain(np.hstack([draws.values[part.name] for part in parts]), draws)
    posterior = xr.Dataset(
        {"theta": ((*labelled.SAMPLE, "parameter"), values)}, labelled.sample_coords(draws)
    )
    table = arviz_stats.summary(
        xr.DataTree.from_dict({"posterior": posterior}),
        kind="all" if draws.method == "nuts" else "stats",
        ci_prob=0.95,
        ci_kind="eti",
        round_to="none",
    )
    table = (
        pd.DataFrame(table).astype(float).rename(columns={"eti95_lb": "lower", "eti95_ub": "upper"})
    )
    names = [(part.title, name) for part in parts for name in part.parameter_names]
    table.index = pd.MultiIndex.from_tuples(names, names=["submodel", "term"])
    if not draws.bayesian:
        table.insert(0, "estimate", np.hstack([draws.centre[part.name][0] for part in parts]))
    return table.drop(columns=["mcse_sd"], errors="ignore")


def _check_pictures(
    effect: "Effect", assessment: Assessment, parameters: pd.DataFrame
) -> dict[str, Figure]:
    system, draws = assessment.fitted.system, assessment.fitted.draws
    pictures = {"predictive": check_plots.plot_predictive(assessment.replicated)}
    if assessment.course is not None:
        pictures["course"] = check_plots.plot_natural_course(assessment.course)
    if draws.method == "nuts":
        pictures["energy"] = check_plots.plot_energy(labelled.groups(system, draws)["sample_stats"])
    if draws.chains > 1:
        values = labelled.by_chain(
            np.hstack([draws.values[part.name] for part in system.parts]), draws
        )
        ranked = {
            f"Δ, {each['regime'].item()}": each.to_numpy()
            for each in effect.delta.transpose("regime", ...)[:3]
            if each.std() > 0
        }
        for position in np.argsort(parameters["ess_bulk"].to_numpy())[: RANK_PLOTS - len(ranked)]:
            ranked[": ".join(parameters.index[position])] = values[..., position]
        pictures["rank"] = check_plots.plot_ranks(ranked)
    return pictures
