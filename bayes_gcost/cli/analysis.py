"""The commands that fit models: demo, fit, compare and report."""

import math
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from bayes_gcost import comparison
from bayes_gcost.cli import options as opt
from bayes_gcost.cli import output, results
from bayes_gcost.datasets.paper import paper_cohort, paper_model
from bayes_gcost.effect import result_of
from bayes_gcost.errors import InputError, warn
from bayes_gcost.fit import analysis_of, load
from bayes_gcost.limits import check_level
from bayes_gcost.model import CostModel, system_of
from bayes_gcost.questions.question import Question
from bayes_gcost.report.strategies import capital
from bayes_gcost.results.quantities import IN_A_SENTENCE
from bayes_gcost.runtime.files import prepare_folder, replacing
from bayes_gcost.runtime.progress import waiting
from bayes_gcost.spec.model import read_model_file

DEMO_SUBJECTS = 1000  # as `simulate` writes by default
DEMO_TRUTH_SUBJECTS = 400_000  # 400 times as many, so the truth is 20 times as precise


def demo(
    seed: opt.Seed = 1, method: opt.Method = "nuts", draws: opt.Draws = None, json: opt.Json = False
) -> None:
    """Simulate the paper's cohort, sample the posterior, and print Δ beside the truth."""
    model = CostModel(paper_cohort(DEMO_SUBJECTS, seed), **paper_model("gamma"))
    fitted = model.fit(method, seed=seed, draws=draws)
    effect = fitted.effect()
    never, always = (
        paper_cohort(DEMO_TRUTH_SUBJECTS, 0, censoring="none", regime=regime)["cost"].sum()
        / DEMO_TRUTH_SUBJECTS
        for regime in (0, 1)
    )
    if json:
        concerns = analysis_of(fitted).concerns(result_of(effect), checked=False)
        output.show_json(results.as_json(fitted, effect, concerns) | {"truth": always - never})
        return
    output.say("The paper's cohort, with Gamma costs in thousands of dollars.")
    output.say(f"{analysis_of(fitted).title}\n")
    output.say(str(effect))
    table = result_of(effect).leading.estimates.summary()[
        ["estimate", "sd", "lower", "upper", "p_positive"]
    ]
    output.show_table("Costs per person", table.assign(truth=[never, always, always - never]))
    output.say(
        f"\nThe truth comes from treating {DEMO_TRUTH_SUBJECTS:,} simulated people both ways."
    )


def fit(
    data: opt.Data,
    model: opt.Model,
    method: opt.Method = "nuts",
    draws: opt.Draws = None,
    replicates: Annotated[int | None, Option(help="Bootstrap replicates: 1,000.")] = None,
    robust: opt.Robust = False,
    out: Annotated[
        Path | None, Option(help="Folder for the saved fit, the report and the tables.")
    ] = None,
    null: Annotated[float | None, Option(help="Add the Wald test of Δ against this value.")] = None,
    checks: Annotated[
        bool, Option(help="Check and correct the fit. The report always does.")
    ] = True,
    *,
    run: opt.Run,
    read: opt.Read,
) -> None:
    """Estimate what each regime would cost."""
    check_level(run.level)
    if null is not None and not math.isfinite(null):
        raise InputError(f"--null must be a finite number, not {null}.")
    declared = _declare(model, data, read)
    if out is not None:
        prepare_folder(out, *results.FILES)
    fitted = declared.fit(
        method, draws=draws, replicates=replicates, robust=robust, seed=run.seed, jobs=run.jobs,
        scheduler=run.scheduler,
    )  # fmt: skip
    if out is not None:
        fitted.save(out / "fit.nc")
        results.clear(out)
    effect = fitted.effect(level=run.level, check=checks)
    fitted.subgroups(effect)
    concerns = analysis_of(fitted).concerns(
        result_of(effect), checked=checks or out is not None, of_model=run.json
    )
    warn(concerns)
    if run.json:
        output.show_json(results.as_json(fitted, effect, concerns, null))
    else:
        results.show(fitted, effect)
        if null is not None:
            output.show_table(
                "Wald test of the difference", result_of(effect).leading.estimates.wald_test(null)
            )
    if out is not None:
        results.write(out, fitted, effect)


def compare(
    data: opt.Data,
    model: opt.Model,
    method: Annotated[str, Option(help="For the posterior: nuts or laplace.")] = "nuts",
    draws: opt.Draws = None,
    replicates: Annotated[int, Option(help="Bootstrap replicates.")] = 1000,
    robust: opt.Robust = False,
    out: Annotated[Path | None, Option(help="Folder for comparison.csv and forest.png.")] = None,
    *,
    run: opt.Run,
    read: opt.Read,
) -> None:
    """Set the posterior beside the bootstrap and the intent-to-treat estimators."""
    declared = _declare(model, data, read)
    if out is not None:
        prepare_folder(out, "comparison.csv", "forest.png")
    result = comparison.compare(
        declared, method=method, draws=draws, replicates=replicates, robust=robust,
        level=run.level, seed=run.seed, jobs=run.jobs, scheduler=run.scheduler,
    )  # fmt: skip
    difference = result_of(result.posterior).estimates.headline
    if run.json:
        absent = dict.fromkeys(["posterior", "bootstrap", "lin", "li"])
        delta = {r: absent | output.entries(result.table.loc[r]) for r in result.agreement.index}
        more = {"agreement": output.entries(result.agreement), "verdict": result.verdict}
        output.show_json(
            {difference: delta, **more, "seed": result.seed, "warnings": result.warnings}
        )
    else:
        what = capital(IN_A_SENTENCE[difference])
        output.say(f"{what} against “{result.posterior.reference}”; seed {result.seed}.")
        output.show_table(f"{what} by each estimator", result.table)
        if difference == "delta":
            output.say(
                "\nIntent to treat compares people by their first treatment: another estimand."
            )
        output.show_table("The posterior against the bootstrap", result.agreement)
        output.say(f"\n{result.verdict}")
    if out is not None:
        from bayes_gcost.report.charts import as_png

        output.write_for_spreadsheet(result.table, out / "comparison.csv")
        with replacing(out / "forest.png") as temporary:
            temporary.write_bytes(as_png(result.plot()))
        output.mention(f"Wrote comparison.csv and forest.png to {out}.")


def report(
    fit: Annotated[Path, Argument(help="A saved fit.")],
    out: Annotated[Path, Option(help="The file to write: .html, or .docx for Word.")],
    level: opt.Level = 0.95,
    seed: Annotated[int | None, Option(help="For the simulation; by default, the fit's.")] = None,
    tables: Annotated[Path | None, Option(help="An Excel workbook to write its tables to.")] = None,
) -> None:
    """Write the report of a saved fit."""
    if fit.resolve() in (out.resolve(), tables and tables.resolve()):
        raise InputError(f"That would overwrite {fit}. Name an .html, .docx or .xlsx file.")
    fitted = load(fit)
    prepare_folder(out.parent, out.name)
    effect = fitted.effect(level=level, seed=seed)
    fitted.report(out, effect)
    if tables is not None:
        fitted.workbook(tables, effect)
    warn(analysis_of(fitted).concerns(result_of(effect)))
    output.mention(f"Wrote {out}.")


def _declare(model: Path, data: Path, flags: opt.Read) -> CostModel:
    in_file = read_model_file(model).get("read", {})
    read = in_file | flags.keys if isinstance(in_file, dict) else in_file
    with waiting("Reading the data", shown=True):
        declared = CostModel.from_toml(model, data, read=read)
    Question.ask(system_of(declared))  # the default regimes may not suit the treatment
    return declared
