"""Results and models in plain words."""

from dataclasses import dataclass

import pandas as pd

from bayes_gcost.checks.finding import figure
from bayes_gcost.errors import counted, listing
from bayes_gcost.inference.draws import Draws
from bayes_gcost.spec.design import INTERCEPT
from bayes_gcost.system.system import Part, System, Variable


def answer(summary: pd.DataFrame, reference: str, scope: str, level: float, bayesian: bool) -> str:
    """A sentence for each regime against the reference, or for the only regime."""
    kind = f"{100 * level:g}% {'credible' if bayesian else 'confidence'} interval"
    contrasts = "delta" in summary.index.get_level_values(0)
    sentences = []
    for regime, row in summary.loc["delta" if contrasts else "cost"].iterrows():
        sign = -1 if contrasts and row["estimate"] < 0 else 1
        scale = 3 * row["sd"]
        ends = sorted(sign * row[end] for end in ("lower", "upper"))
        versus = f" {'more' if sign > 0 else 'less'} than “{reference}”" if contrasts else ""
        sentences.append(
            f"“{regime}” would cost {figure(sign * row['estimate'], scale)}{versus} per person "
            f"({kind} {figure(ends[0], scale)} to {figure(ends[1], scale)})"
        )
    return f"{scope[0].upper()}{scope[1:]}, {'; '.join(sentences)}."


def method(draws: Draws) -> str:
    how = {
        "nuts": f"NUTS, {counted(draws.chains, 'chain')} of {len(draws) // draws.chains:,} draws",
        "laplace": f"Laplace approximation with importance sampling, {len(draws):,} draws",
        "bootstrap": f"Maximum likelihood with {len(draws):,} bootstrap replicates",
    }[draws.method]
    if draws.method == "laplace":
        how += f" (k-hat {max(draws.diagnostics['k_hat'].values()):.2f})"
    return f"{how}{', sandwich-adjusted' if draws.robust else ''}; seed {draws.seed}."


def cohort(counts: dict[str, int]) -> str:
    sizes = [counted(counts[f"{noun}s"], noun) for noun in ("subject", "row", "interval", "death")]
    cut = "; ".join(f"{reason}: {number:,}" for reason, number in list(counts.items())[5:])
    return f"{', '.join(sizes)}, {counts['censored']:,} censored." + (f" ({cut}.)" if cut else "")


@dataclass(frozen=True)
class Description:
    """A part of the model, or a remark on a variable that has no formula."""

    title: str
    family: str
    formula: str = ""
    priors: tuple[str, ...] = ()
    remarks: tuple[str, ...] = ()


def describe(system: System) -> list[Description]:
    found = []
    for variable in system.variables:
        name = variable.column
        if name in system.resampled:
            found.append(Description(f"{name} (first interval)", "resampled with the baseline"))
        if variable.role == "treatment" and variable.first is None:
            found.append(
                Description(name, "set by the regime; modelled only for the natural course")
            )
        found += [_describe_part(variable, part) for part in variable.parts()]
        if variable.carried:
            found.append(Description(f"{name} (later intervals)", "fixed within each subject"))
    return found


def model(system: System) -> str:
    lines = []
    for each in describe(system):
        lines.append(f"{each.title}: {each.family}")
        lines += [f"    ~ {each.formula}"] if each.formula else []
        lines += [f"    {line}" for line in each.remarks]
        lines += [f"      {line}" for line in each.priors]
    return "\n".join(lines)


def _describe_part(variable: Variable, part: Part) -> Description:
    terms = list(dict.fromkeys(column.term for column in part.design.columns[1:]))
    centred = " (at the means)" if part.centre.any() else ""
    priors = [
        f"{name}{centred if name.endswith(INTERCEPT) else ''} ~ {prior}"
        for name, prior in zip(part.parameter_names, part.priors, strict=True)
    ]
    declared = variable.declared
    remarks = {
        f"left out as redundant in these data: {listing(part.left_out, 12)}": part.left_out,
        "models the probability of a zero": part.component.tag == "zero",
        "once 1, always 1": declared.absorbing,
        f"simulated within {list(declared.bounds or ())}": declared.bounds,
        f"carried forward unless {declared.update_when}": declared.update_when,
    }
    return Description(
        part.title,
        f"{part.family.name}, {part.family.link} link, {counted(int(part.rows.sum()), 'row')}",
        " + ".join(terms) or "1",
        tuple(priors),
        tuple(remark for remark, applies in remarks.items() if applies),
    )
