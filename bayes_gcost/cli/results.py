"""An analysis as the commands hand it over: printed, as JSON, and as files."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from bayes_gcost.analysis.contents import results
from bayes_gcost.analysis.decisions import decisions
from bayes_gcost.analysis.result import Result
from bayes_gcost.analysis.statements import doubtful_ranges
from bayes_gcost.checks.recommendation import DOUBLY_ROBUST, MODEL
from bayes_gcost.cli import output
from bayes_gcost.effect import Effect, result_of
from bayes_gcost.fit import Fit, analysis_of
from bayes_gcost.report.decisions import decision_tables
from bayes_gcost.report.results import result_tables, sensitivity_table
from bayes_gcost.results.estimates import Estimates
from bayes_gcost.results.quantities import CONTRASTS, SPLIT

FILES = ("fit.nc", "summary.csv", "report.html", "report.docx", "tables.xlsx")
BY_ANSWER = ("summary", "bcea_effect", "bcea_cost")
ENDINGS = {MODEL: ".csv", DOUBLY_ROBUST: "_doubly_robust.csv"}


def show(fit: Fit, effect: Effect) -> None:
    found = results(analysis_of(fit), result_of(effect))
    output.say(f"{analysis_of(fit).title}\n\n{effect}")
    for table in filter(None, [*result_tables(found), sensitivity_table(found)]):
        output.show_grid(table.title, table.grid)
    for table in decision_tables(found):
        output.show_grid(table.title, table.grid)
        output.say(table.note)
    if len(groups := fit.groups(effect.level)):
        output.show_table("How much groups differ", groups.set_index(["group", "submodel", "term"]))


def as_json(
    fit: Fit, effect: Effect, concerns: list[str], null: float | None = None
) -> dict[str, Any]:
    """The figures at the top are the model's."""
    cohort, result = fit.cohort, result_of(effect)
    found: dict[str, Any] = {
        "method": fit.method,
        "subjects": cohort["subjects"],
        "rows": cohort["rows"],
        "horizon": effect.horizon,
        "level": effect.level,
        "reference": effect.reference,
        **_both(result, null),
        "cohort": cohort,
        "robust": fit.robust,
        "seed": fit.seed,
        "diagnostics": fit.diagnostics,
        "warnings": concerns,
    }
    found |= _decisions(result)
    if result.bias:
        corrected = result.leading if result.leading.kind == DOUBLY_ROBUST else None
        found["doubly_robust"] |= _decisions(corrected or result.answer(DOUBLY_ROBUST))
    if subgroups := analysis_of(fit).subgroups(result):
        found["subgroups"] = {name: _both(each, null) for name, each in subgroups.items()}
    if len(groups := fit.groups(effect.level)):
        found["groups"] = groups.to_dict("records")
    if result.pooled.copies:
        shares = {name: each.dropna().to_dict() for name, each in fit.missing().items()}
        information = effect.missing_information.unstack(0)
        found["missing"] = {
            "share": shares,
            "information": {q: x.dropna().to_dict() for q, x in information.items()},
        }
    return found


def _decisions(result: Result) -> dict[str, Any]:
    """Subgroups have none, since a budget's people are those of the whole population."""
    asked, found = decisions(result), dict[str, Any]()
    if research := asked.research:
        found["evppi"] = {
            "willingness_to_pay": research.price,
            "evpi": research.evpi,
            "rows": research.table.to_dict("index"),
        }
    if impact := asked.budget:
        found["budget_impact"] = {
            "regime": impact.schedule.budget.regime,
            "category": impact.schedule.category,
            "years": impact.yearly.reset_index().to_dict("records"),
            "total": impact.cumulative.iloc[-1].to_dict(),
        }
    return found


def _both(result: Result, null: float | None) -> dict[str, Any]:
    doubtful = {
        name: {"lower": lower, "upper": upper}
        for name, (lower, upper) in doubtful_ranges(result).items()
    }
    return _answer(result, null) | {
        "recommended": result.recommended,
        "recommended_by_regime": result.recommended_by_regime,
        "doubtful": doubtful,
        "doubly_robust": _corrected(result, null),
    }


def _corrected(result: Result, null: float | None) -> dict[str, Any] | None:
    """Of the regimes that have a correction. If the reference has none, it has no contrasts."""
    if not result.checked or isinstance(result.correction(), str):
        return None
    own = (result if result.bias else result.of_corrected_regimes).answer(DOUBLY_ROBUST)
    sizes = {"ess": own.effective_sizes.to_dict()}
    if result.bias:
        return _answer(own, null) | sizes
    means = [name for name in own.estimates.quantities if name not in (*CONTRASTS, *SPLIT)]
    return {own.estimates.headline: {}} | _by_quantity(own.estimates, means) | sizes


def _answer(result: Result, null: float | None) -> dict[str, Any]:
    estimates, asked = result.estimates, result.simulation.fitted.system.spec.sensitivity
    found = _by_quantity(estimates, list(estimates.quantities))
    if categories := estimates.categories():
        found["categories"] = {
            name: _by_quantity(x, ["cost", "delta"]) for name, x in categories.items()
        }
    if causes := estimates.causes():
        found["causes"] = {
            name: _by_quantity(x, ["risk", "risk_difference"]) for name, x in causes.items()
        }
    if result.asks_for_economics:
        economics = result.economics()
        found["cost_effectiveness"] = output.entries(economics.summary())
        if economics.willingness_to_pay is not None:
            found["net_benefit"] = output.entries(economics.net_benefit())
    if asked is not None:
        found["sensitivity"] = {
            "confounding": asked.confounding,
            "delta": _by_quantity(result.confounded(asked.confounding).estimates, ["delta"])[
                "delta"
            ],
            "tipping_point": result.tipping_points.to_dict(),
        }
    if null is not None:
        found["wald_test"] = output.entries(estimates.wald_test(null))
    return found


def _by_quantity(estimates: Estimates, names: list[str]) -> dict[str, Any]:
    found = estimates.summary(names).groupby("quantity", sort=False)
    return {q: {} for q in estimates.main_quantities if q in names} | {
        q: output.entries(t.droplevel(0)) for q, t in found
    }


def clear(out: Path) -> None:
    """Remove what describes an earlier fit. A file that is in use is dealt with on writing."""
    for name in (*FILES[1:], *(stem + ending for stem in BY_ANSWER for ending in ENDINGS.values())):
        with suppress(PermissionError):
            (out / name).unlink(missing_ok=True)


def write(out: Path, fit: Fit, effect: Effect) -> None:
    result, written = result_of(effect), list(FILES)
    subgroups = analysis_of(fit).subgroups(result)
    kinds = [MODEL] if result.bias is None else [MODEL, DOUBLY_ROBUST]
    for kind in kinds:
        own = result.answer(kind)
        tables = [own.estimates.summary("all")]
        if subgroups:
            within = {
                name: x.answer(kind).estimates.summary()
                for name, x in subgroups.items()
                if x.bias or kind == MODEL
            }
            tables = [pd.concat({"": tables[0]} | within, names=["subgroup"])]
        if result.asks_for_economics:
            tables += own.economics().to_bcea()
        for stem, table in zip(BY_ANSWER, tables, strict=False):
            output.write_for_spreadsheet(table, out / (stem + ENDINGS[kind]))
            written.append(stem + ENDINGS[kind])
    fit.report(out / "report.html", effect)
    fit.report(out / "report.docx", effect)
    fit.workbook(out / "tables.xlsx", effect)
    output.mention(f"Wrote {', '.join(dict.fromkeys(written))} to {out}.")
