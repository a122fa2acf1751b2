"""Write docs/method/validation.md from the results in docs/results, beside the paper's figures."""

from string import Template

import numpy as np
import pandas as pd

from bayes_gcost.studies.misspecified import CONTROLS
from tests.cohorts import ROOT

PAPER_REPLICATES = 1000  # the paper does not say
# Bias, SD, mean SE and coverage.
CENSORING = {
    "random": (0.012, 0.529, 0.543, 0.955),
    "staggered": (0.0082, 0.532, 0.542, 0.955),
    "dropout": (0.0052, 0.531, 0.543, 0.949),
}
FAMILIES = {
    "normal data, normal model": (0.0052, 0.531, 0.543, 0.949),
    "normal data, gamma model": (-0.0022, 0.586, 0.556, 0.940),
    "normal data, inverse_gaussian model": (0.0148, 0.628, 0.614, 0.932),
    "gamma data, normal model": (0.0070, 0.948, 1.02, 0.966),
    "gamma data, gamma model": (0.0054, 1.02, 1.00, 0.950),
    "gamma data, inverse_gaussian model": (-0.0156, 1.03, 1.00, 0.938),
    "inverse_gaussian data, normal model": (0.174, 1.67, 1.69, 0.959),
    "inverse_gaussian data, gamma model": (0.062, 1.64, 1.60, 0.940),
    "inverse_gaussian data, inverse_gaussian model": (0.026, 1.64, 1.57, 0.945),
    "mixed arms, pooled": (-0.550, np.nan, np.nan, np.nan),
    "mixed arms, by treatment": (np.nan,) * 4,
}
# Mean and SD of the g-formula, of Lin and of Li.
ITT = {
    "normal, random": ((5.41, 0.53), (2.60, 1.15), (2.57, 1.23)),
    "gamma, random": ((5.35, 1.03), (2.52, 1.42), (2.50, 1.50)),
    "inverse_gaussian, random": ((5.14, 1.65), (2.26, 1.80), (2.24, 1.88)),
    "normal, dropout": ((5.40, 0.53), (2.47, 1.14), (2.45, 1.22)),
    "gamma, dropout": ((5.38, 1.02), (2.38, 1.40), (2.37, 1.48)),
    "inverse_gaussian, dropout": ((5.13, 1.64), (2.12, 1.78), (2.11, 1.86)),
}
NULL = {"normal": 0.047, "gamma": 0.048, "inverse_gaussian": 0.051}


def results(name):
    return pd.read_csv(ROOT / "docs" / "results" / f"{name}.csv").set_index(
        ["scenario", "estimator"]
    )


def table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join(
        f"| {' | '.join(line)} |".replace("inverse_gaussian", "inv. Gaussian") for line in lines
    )


def shown(value, digits=3):
    return "–" if np.isnan(value) else f"{value:.{digits}f}".replace("-", "−")


class Tally:
    """Sets our figure beside the paper's, and keeps count of how far apart they are."""

    def __init__(self):
        self.distances = []

    def beside(self, ours, error, theirs, their_sd):
        cell = f"{shown(ours)} ± {error:.3f}"
        if np.isnan(theirs):
            return [cell, "–"]
        distance = abs(ours - theirs) / np.hypot(error, their_sd / np.sqrt(PAPER_REPLICATES))
        self.distances.append(distance)
        return [f"**{cell}**" if distance > 3 else cell, shown(theirs)]

    def share(self, ours, replicates, theirs):
        return self.beside(
            ours, np.sqrt(ours * (1 - ours) / replicates), theirs, np.sqrt(theirs * (1 - theirs))
        )

    def bias_and_coverage(self, name, paper):
        rows = []
        for (scenario, _), row in results(name).iterrows():
            bias, sd, se, coverage = paper[scenario]
            cells = self.beside(
                row["bias"], row["bias_mcse"], bias, row["sd"] if np.isnan(sd) else sd
            )
            cells += [shown(value, 2) for value in (row["sd"], sd, row["mean_se"], se)]
            rows.append(
                [scenario, *cells, *self.share(row["coverage"], row["replicates"], coverage)]
            )
        return table(
            ["scenario", "bias", "paper", "SD", "paper", "mean SE", "paper", "coverage", "paper"],
            rows,
        )

    def intent_to_treat(self):
        ours, rows = results("itt"), []
        for scenario, paper in ITT.items():
            for estimator, (mean, sd) in zip(("bootstrap", "lin", "li"), paper, strict=True):
                row, name = (
                    ours.loc[scenario, estimator],
                    estimator.title().replace("Bootstrap", "g-formula"),
                )
                cells = self.beside(row["mean"], row["sd"] / np.sqrt(row["replicates"]), mean, sd)
                rows.append(
                    [
                        scenario,
                        name,
                        *cells,
                        *(shown(x, 2) for x in (row["sd"], sd, row["mean_se"])),
                    ]
                )
        return table(["scenario", "estimator", "mean", "paper", "SD", "paper", "mean SE"], rows)

    def level(self):
        rows = [
            [family, *self.share(row["rejection"], row["replicates"], NULL[family])]
            for (family, _), row in results("null").iterrows()
        ]
        return table(["family", "level", "paper"], rows)


def posterior():
    rows, above = [], None
    for (scenario, estimator), row in results("posterior").iterrows():
        cells = [
            f"{shown(row['bias'])} ± {row['bias_mcse']:.3f}",
            shown(row["sd"], 2),
            shown(row["mean_se"], 2),
        ]
        cells += [f"{row['coverage']:.3f} ± {row['coverage_mcse']:.3f}"]
        rows.append(
            [
                scenario * (scenario != above),
                estimator.replace("_", ", "),
                f"{row['replicates']:.0f}",
                *cells,
            ]
        )
        above = scenario
    return table(["scenario", "method", "cohorts", "bias", "SD", "mean SE", "coverage"], rows)


def whole(value):
    return f"{value:,.0f}".replace("-", "−")


def by_scenario(name, headings, cells, names=None):
    """A row for each scenario and estimator."""
    rows, above = [], None
    for (scenario, estimator), row in results(name).iterrows():
        label = (names or {}).get(estimator, estimator.replace("_", " "))
        rows.append([scenario * (scenario != above), label, *cells(row)])
        above = scenario
    return table(headings, rows)


def accuracy(row):
    return [
        f"{whole(row['bias'])} ± {row['bias_mcse']:.0f}",
        whole(row["sd"]),
        whole(row["width"]),
        f"{row['coverage']:.1%}",
    ]


def hard_studies():
    """The tables and headline figures of the studies beyond the paper."""
    hard, alarms, designs = (results(name) for name in ("hard", "alarms", "designs"))
    chosen = hard.xs("recommended", level="estimator")
    poor = chosen.index.str.startswith("poor overlap")
    columns = ["bias", "SD", "width", "coverage"]
    alarm_rows = [
        [
            scenario,
            f"{row['warned'] / row['replicates']:.0%}",
            f"{1 - alarms.loc[(scenario, 'doubly_robust'), 'warned'] / row['replicates']:.0%}",
            f"{row['coverage']:.0%}",
        ]
        for scenario, row in alarms.xs("recommended", level="estimator").iterrows()
    ]
    advised = alarms.xs("recommended", level="estimator")
    handled = designs.drop(["censored", "ignored"], level="estimator")
    return {
        "hard": by_scenario("hard", ["world", "answer", *columns], accuracy),
        "truncation": by_scenario("truncation", ["world", "cap", *columns], accuracy),
        "designs": by_scenario(
            "designs",
            ["design", "analysis", *columns],
            accuracy,
            {"censored": '`gaps = "censor"`', "ignored": "design ignored"},
        ),
        "alarms": table(
            ["cohort", "any check fails", "the model is recommended", "coverage"], alarm_rows
        ),
        "hard_cohorts": f"{(chosen['replicates'] + chosen['failed']).min():,}",
        "hard_met": f"{(chosen.loc[~poor, 'coverage'] >= 0.92).sum()} of {(~poor).sum()}",
        "hard_span": span(chosen.loc[~poor, "coverage"]),
        "poor_span": span(chosen.loc[poor, "covered_or_warned"]),
        "alarm_span": span(advised["warned"] / advised["replicates"]),
        "design_span": span(handled["coverage"]),
        "design_bias": f"{(handled['bias'].abs() / handled['sd']).max():.2f}",
    }


def flexible_studies():
    """The worlds in which submodels and weights are both wrong, and lmtp on their cohorts."""
    chosen = results("flexible").xs("recommended", level="estimator")
    control = chosen.index.isin(CONTROLS)
    columns = ["bias", "SD", "width", "coverage"]

    def with_warnings(row):
        if not row["replicates"]:
            return ["–"] * 6
        shares = row["warned"] / row["replicates"], 1 - row["covered_or_warned"]
        # The mark on a corrected answer says that it was recommended, and is no warning.
        corrected = row.name[1] == "doubly_robust"
        return [*accuracy(row), *("–" if corrected else f"{share:.1%}" for share in shares)]

    def with_time(row):
        return [whole(row["replicates"]), *accuracy(row), f"{row['cpu_seconds']:.1f}"]

    return {
        "flexible": by_scenario(
            "flexible", ["world", "answer", *columns, "warned", "missed unwarned"], with_warnings
        ),
        "flexible_cohorts": f"{(chosen['replicates'] + chosen['failed']).min():,}",
        "flexible_span": span(chosen.loc[~control, "coverage"]),
        "unwarned_span": span(1 - chosen["covered_or_warned"]),
        "control_span": span((chosen["warned"] / chosen["replicates"])[control]),
        "lmtp": by_scenario(
            "lmtp", ["world", "answer", "cohorts", *columns, "CPU seconds"], with_time
        ),
    }


def group_studies():
    columns = ["bias", "SD", "width", "coverage"]
    fitted = pd.read_csv(ROOT / "docs" / "results" / "mixed_models.csv")
    names = {"delta": "Δ", "qaly_difference": "difference in QALYs"}
    rows = []
    for (data, figure), own in fitted.groupby(["data", "figure"], sort=False):
        cells = (
            f"{x.estimate:,.4g}" + (f" ({x.sd:.3g})" if x.sd > 0 else "") for x in own.itertuples()
        )
        rows.append([data, names.get(figure, figure), *cells])
    person_terms = {name: name.replace("|", "\\|") for name in results("frailty").index.unique(1)}
    return {
        "sites": by_scenario("sites", ["world", "answer", *columns], accuracy),
        "site_cohorts": f"{results('sites')['replicates'].min():,}",
        "frailty": by_scenario("frailty", ["world", "model", *columns], accuracy, person_terms),
        "frailty_cohorts": f"{results('frailty')['replicates'].min():,}",
        "mixed_models": table(["data", "figure", "other", "nuts", "laplace", "bootstrap"], rows),
    }


def real_costs():
    found = pd.read_csv(ROOT / "docs" / "results" / "real_costs.csv").fillna({"failed": "none"})
    headings = ["Cost model", "Model", "Doubly robust", "Recommended", "Failed checks"]
    return {
        data.lower(): table(
            headings,
            [
                [
                    row.cost_model,
                    f"{whole(row.model)} ({whole(row.model_sd)})",
                    f"{whole(row.corrected)} ({whole(row.corrected_sd)})",
                    row.leads.replace("_", " "),
                    row.failed,
                ]
                for row in own.itertuples()
            ],
        )
        for data, own in found.groupby("data")
    }


def span(coverages):
    return " to ".join(dict.fromkeys(f"{x:.1%}" for x in (coverages.min(), coverages.max())))


def page():
    tally = Tally()
    tables = {
        "censoring": tally.bias_and_coverage("censoring", CENSORING),
        "families": tally.bias_and_coverage("families", FAMILIES),
        "itt": tally.intent_to_treat(),
        "null": tally.level(),
        "posterior": posterior(),
    }
    coverage = results("posterior")["coverage"].unstack()
    right = coverage.index.str.fullmatch(r"(\w+) data, \1 model|.*N = 200")
    return Template((ROOT / "tests" / "validation_template.md").read_text()).substitute(
        tables | hard_studies() | flexible_studies() | group_studies() | real_costs(),
        cells=len(tally.distances),
        within=sum(distance <= 3 for distance in tally.distances),
        failed=sum(results(name)["failed"].sum() for name in tables),
        right=span(coverage.loc[right, "laplace"]),
        nuts=span(coverage["nuts"]),
        wrong=span(coverage.loc[~right, "laplace"]),
        robust=span(coverage.loc[~right, "laplace_robust"]),
    )


if __name__ == "__main__":
    (ROOT / "docs" / "method" / "validation.md").write_text(page())
