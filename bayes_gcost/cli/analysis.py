"""The commands that fit models: demo, fit, compare and report."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from typer import Argument, Option

from bayes_gcost import comparison
from bayes_gcost.cli import options as opt
from bayes_gcost.cli import output
from bayes_gcost.datasets.paper import paper_cohort, paper_model
from bayes_gcost.effect import Effect, result_of
from bayes_gcost.errors import InputError, warn
from bayes_gcost.fit import Fit, analysis_of, load
from bayes_gcost.gformula.question import Question
from bayes_gcost.limits import check_level
from bayes_gcost.model import CostModel, system_of
from bayes_gcost.runtime.files import prepare_folder
from bayes_gcost.runtime.progress import waiting
from bayes_gcost.spec.model import read_model_file

TRUTH_SUBJECTS = 400_000
FILES: tuple[str, ...] = ("fit.nc", "summary.csv", "report.html")
BCEA_FILES = ("bcea_effect.csv", "bcea_cost.csv")


def demo(
    seed: opt.Seed = 1, method: opt.Method = "nuts", draws: opt.Draws = None, json: opt.Json = False
) -> None:
    """Simulate the paper's cohort, sample the posterior, and print Δ beside the truth."""
    model = CostModel(paper_cohort(1000, seed), **paper_model("gamma"))
    fitted = model.fit(method, seed=seed, draws=draws)
    effect = fitted.effect()
    never, always = (
        paper_cohort(TRUTH_SUBJECTS, 0, censoring="none", regime=regime)["cost"].sum()
        / TRUTH_SUBJECTS
        for regime in (0, 1)
    )
    if json:
        concerns = analysis_of(fitted).concerns(result_of(effect), checked=False)
        output.show_json(_as_json(fitted, effect, concerns) | {"truth": always - never})
        return
    output.say("The paper's cohort, with Gamma costs in thousands of dollars.")
    output.say(f"{analysis_of(fitted).title}\n")
    output.say(str(effect))
    table = effect.summary()[["estimate", "sd", "lower", "upper", "p_positive"]]
    output.show_table(table.assign(truth=[never, always, always - never]))
    output.say(f"\nThe truth comes from treating {TRUTH_SUBJECTS:,} simulated people both ways.")


def fit(
    data: opt.Data,
    model: opt.Model,
    method: opt.Method = "nuts",
    draws: opt.Draws = None,
    replicates: Annotated[int | None, Option(help="Bootstrap replicates: 1,000.")] = None,
    robust: opt.Robust = False,
    out: Annotated[
        Path | None, Option(help="Folder for fit.nc, summary.csv and report.html.")
    ] = None,
    null: Annotated[float | None, Option(help="Add the Wald test of Δ against this value.")] = None,
    checks: Annotated[bool, Option(help="Check the fit. The report always does.")] = True,
    level: opt.Level = 0.95,
    seed: opt.Seed = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    json: opt.Json = False,
    decimal: opt.Decimal = None,
    dates: opt.Dates = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
) -> None:
    """Estimate what each regime would cost."""
    check_level(level)
    declared = _declare(model, data, decimal=decimal, dates=dates, encoding=encoding, sheet=sheet)
    if out is not None:
        prepare_folder(out, *FILES)
    fitted = declared.fit(
        method, draws=draws, replicates=replicates, robust=robust, seed=seed, jobs=jobs,
        scheduler=scheduler,
    )  # fmt: skip
    if out is not None:
        fitted.save(out / "fit.nc")
        for name in (*FILES[1:], *BCEA_FILES):  # they describe an earlier fit
            (out / name).unlink(missing_ok=True)
    effect = fitted.effect(level=level)
    subgroups = {name: each.summary() for name, each in fitted.subgroups(effect).items()}
    concerns = analysis_of(fitted).concerns(result_of(effect), checked=checks or out is not None)
    warn(concerns)
    test = None if null is None else effect.wald_test(null)
    if json:
        result = _as_json(fitted, effect, concerns)
        if subgroups:
            result["subgroups"] = {name: _by_quantity(each) for name, each in subgroups.items()}
        output.show_json(result | ({} if test is None else {"wald_test": output.entries(test)}))
    else:
        output.say(f"{analysis_of(fitted).title}\n\n{effect}")
        tables = [
            effect.summary([q for q in effect.quantities if q not in ("ratio", "risk_ratio")])
        ]
        tables += [pd.concat(subgroups, names=["subgroup"])] if subgroups else []
        for table in [*tables, *_economics(effect).values(), *([] if test is None else [test])]:
            output.show_table(table)
    if out is not None:
        _write_results(out, fitted, effect, subgroups)


def compare(
    data: opt.Data,
    model: opt.Model,
    method: Annotated[str, Option(help="For the posterior: nuts or laplace.")] = "nuts",
    draws: opt.Draws = None,
    replicates: Annotated[int, Option(help="Bootstrap replicates.")] = 1000,
    robust: opt.Robust = False,
    out: Annotated[Path | None, Option(help="Folder for comparison.csv and forest.png.")] = None,
    level: opt.Level = 0.95,
    seed: opt.Seed = None,
    jobs: opt.Jobs = None,
    scheduler: opt.Scheduler = None,
    json: opt.Json = False,
    decimal: opt.Decimal = None,
    dates: opt.Dates = None,
    encoding: opt.Encoding = None,
    sheet: opt.Sheet = None,
) -> None:
    """Set the posterior beside the bootstrap and the intent-to-treat estimators."""
    declared = _declare(model, data, decimal=decimal, dates=dates, encoding=encoding, sheet=sheet)
    if out is not None:
        prepare_folder(out, "comparison.csv", "forest.png")
    result = comparison.compare(
        declared, method=method, draws=draws, replicates=replicates, robust=robust, level=level,
        seed=seed, jobs=jobs, scheduler=scheduler,
    )  # fmt: skip
    if json:
        absent = dict.fromkeys(["posterior", "bootstrap", "lin", "li"])
        delta = {r: absent | output.entries(result.table.loc[r]) for r in result.agreement.index}
        more = {"agreement": output.entries(result.agreement), "verdict": result.verdict}
        output.show_json({"delta": delta, **more, "seed": result.seed, "warnings": result.warnings})
    else:
        output.say(f"Δ against “{result.posterior.reference}”; seed {result.seed}.")
        output.show_table(result.table)
        output.say("\nIntent to treat compares people by their first treatment: another estimand.")
        output.show_table(result.agreement)
        output.say(f"\n{result.verdict}")
    if out is not None:
        from bayes_gcost.report.charts import as_png

        output.write_for_spreadsheet(result.table, out / "comparison.csv")
        (out / "forest.png").write_bytes(as_png(result.plot()))
        output.mention(f"Wrote comparison.csv and forest.png to {out}.")


def report(
    fit: Annotated[Path, Argument(help="A saved fit.")],
    out: Annotated[Path, Option(help="The HTML file to write.")],
    level: opt.Level = 0.95,
    seed: Annotated[int | None, Option(help="For the simulation; by default, the fit's.")] = None,
) -> None:
    """Write the report of a saved fit."""
    if out.resolve() == fit.resolve():
        raise InputError(f"--out would overwrite {fit}. Name an HTML file.")
    fitted = load(fit)
    prepare_folder(out.parent, out.name)
    effect = fitted.effect(level=level, seed=seed)
    fitted.report(out, effect)
    warn(analysis_of(fitted).concerns(result_of(effect)))
    output.mention(f"Wrote {out}.")


def _declare(model: Path, data: Path, **reading: str | None) -> CostModel:
    in_file = read_model_file(model).get("read", {})
    read = in_file | opt.given(**reading) if isinstance(in_file, dict) else in_file
    with waiting("Reading the data", shown=True):
        declared = CostModel.from_toml(model, data, read=read)
    Question.ask(system_of(declared))  # the default regimes may not suit the treatment
    return declared


def _write_results(out: Path, fit: Fit, effect: Effect, subgroups: dict[str, pd.DataFrame]) -> None:
    table, written = effect.summary("all"), FILES
    if subgroups:
        table = pd.concat({"": table} | subgroups, names=["subgroup"])
    output.write_for_spreadsheet(table, out / "summary.csv")
    if result_of(effect).asks_for_economics:
        for name, draws in zip(BCEA_FILES, effect.cost_effectiveness().to_bcea(), strict=True):
            output.write_for_spreadsheet(draws, out / name)
        written += BCEA_FILES
    fit.report(out / "report.html", effect)
    output.mention(f"Wrote {', '.join(written)} to {out}.")


def _economics(effect: Effect) -> dict[str, pd.DataFrame]:
    if not result_of(effect).asks_for_economics:
        return {}
    economics = effect.cost_effectiveness()
    tables = {"cost_effectiveness": economics.summary()}
    priced = economics.willingness_to_pay is not None
    return tables | ({"net_benefit": economics.net_benefit()} if priced else {})


def _by_quantity(summary: pd.DataFrame) -> dict[str, Any]:
    found = summary.groupby("quantity", sort=False)
    return {"cost": {}, "delta": {}} | {q: output.entries(t.droplevel(0)) for q, t in found}


def _as_json(fit: Fit, effect: Effect, concerns: list[str]) -> dict[str, Any]:
    cohort = fit.cohort
    return {
        "method": fit.method,
        "subjects": cohort["subjects"],
        "rows": cohort["rows"],
        "horizon": effect.horizon,
        "level": effect.level,
        "reference": effect.reference,
        **_by_quantity(effect.summary("all")),
        **{name: output.entries(table) for name, table in _economics(effect).items()},
        "cohort": cohort,
        "robust": fit.robust,
        "seed": fit.seed,
        "diagnostics": fit.diagnostics,
        "warnings": concerns,
    }
