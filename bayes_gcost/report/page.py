"""The HTML report: one page, with no scripts, no links and no subject's rows."""

import warnings
from base64 import b64encode
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from bayes_gcost.inference import labelled
from bayes_gcost.inference.draws import Draws
from bayes_gcost.report import check_plots, wording
from bayes_gcost.report.charts import as_png
from bayes_gcost.report.contents import Contents, Economics
from bayes_gcost.report.display import grid, templates
from bayes_gcost.report.effect_plots import plot_economics, plot_effect
from bayes_gcost.system.system import System

COSTS = ["cost", "delta", "ratio"]
RANK_PLOTS = 6


def render(contents: Contents) -> str:
    estimates, system, draws = contents.estimates, contents.system, contents.draws
    health = [name for name in estimates.quantities if name not in COSTS]
    within = contents.subgroups
    cohort = pd.Series(system.panel.cohort(), name="number").rename_axis("what")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of ArviZ and matplotlib; ours are on the page
        parameters = _parameters(system, draws)
        pictures = {"effect": plot_effect(estimates)} | _check_pictures(contents, parameters)
        if each := contents.economics:
            pictures["economics"] = plot_economics(
                each.delta_effect, each.delta_cost, each.acceptability, each.evpi, each.unit,
                each.price,
            )  # fmt: skip
        encoded = {name: b64encode(as_png(each)).decode() for name, each in pictures.items()}
    page = {
        "answer": contents.answer,
        "warnings": contents.concerns,
        "cohort": grid(cohort.to_frame()),
        "costs": grid(wording.side_by_side(contents.answers, COSTS)),
        "reference": estimates.reference_name,
        "subgroups": within and grid(pd.concat(within, names=["subgroup"])),
        "health": health and grid(wording.side_by_side(contents.answers, health)),
        "time_unit": "years" if estimates.question.calendar.intervals_per_year else "intervals",
        "findings": contents.findings,
        "parameters": grid(parameters),
        "pictures": encoded,
        "model": wording.describe(system),
        "bayesian": draws.bayesian,
        "method": wording.method(draws),
        "simulation": f"Simulated with {contents.paths:,} paths a draw and seed {contents.seed}.",
        "versions": contents.versions,
    }
    template = templates().get_template("report.html")
    return template.render(page | _regimes(contents) | _economics(contents.economics))


def _regimes(contents: Contents) -> dict[str, Any]:
    question, followers = contents.estimates.question, contents.followers
    rules = [_rule(question.given, name) for name in question.names]
    table = pd.DataFrame({"rule": rules}, pd.Index(question.names, name="regime"))
    if contents.overridden is not None:
        table["intervals overridden"] = [f"{share:.0%}" for share in contents.overridden]
    if contents.effective is not None:
        table["effective followers"] = contents.effective.round().astype(int)
    return {"regimes": grid(table), "positivity": followers is not None and grid(followers)}


def _economics(economics: Economics | None) -> dict[str, Any]:
    if economics is None:
        return {"economics": None}
    return {
        "economics": grid(economics.summary),
        "health_unit": economics.unit,
        "net_benefit": economics.net_benefit is not None and grid(economics.net_benefit),
        "price": f"{economics.price or 0:,.10g}",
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


def _parameters(system: System, draws: Draws) -> pd.DataFrame:
    """ArviZ's summary, with its diagnostics where there are chains."""
    import arviz_stats

    parts = system.parts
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


def _check_pictures(contents: Contents, parameters: pd.DataFrame) -> dict[str, Figure]:
    system, draws, estimates = contents.system, contents.draws, contents.estimates
    pictures = {"predictive": check_plots.plot_predictive(contents.replicated)}
    if contents.course is not None:
        pictures["course"] = check_plots.plot_natural_course(contents.course)
    if draws.method == "nuts":
        pictures["energy"] = check_plots.plot_energy(labelled.groups(system, draws)["sample_stats"])
    if draws.chains > 1:
        values = labelled.by_chain(
            np.hstack([draws.values[part.name] for part in system.parts]), draws
        )
        delta = estimates.labelled("delta", estimates.lookup("delta"))
        ranked = {
            f"Δ, {each['regime'].item()}": each.to_numpy()
            for each in delta.transpose("regime", ...)[:3]
            if each.std() > 0
        }
        for position in np.argsort(parameters["ess_bulk"].to_numpy())[: RANK_PLOTS - len(ranked)]:
            ranked[": ".join(parameters.index[position])] = values[..., position]
        pictures["rank"] = check_plots.plot_ranks(ranked)
    return pictures
