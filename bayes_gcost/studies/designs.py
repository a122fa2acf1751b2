"""What each study simulates and fits."""

from dataclasses import dataclass
from itertools import product

FAMILIES = ("normal", "gamma", "inverse_gaussian")


@dataclass(frozen=True)
class Cohort:
    """The arguments of `paper_cohort`."""

    family: str
    censoring: str = "dropout"
    n: int = 1000
    null: bool = False

    @property
    def key(self) -> str:
        return f"{self.family}-{self.censoring}-{self.n}{'-null' * self.null}"


@dataclass(frozen=True)
class Cell:
    """One analysis of one kind of cohort. Studies that share a cell share its results."""

    cohort: Cohort
    method: str  # of `CostModel.fit`, or "itt"
    family: str = "normal"
    by_treatment: bool = False

    @property
    def key(self) -> str:
        return f"{self.cohort.key}.{self.family}{'-by-treatment' * self.by_treatment}.{self.method}"

    @property
    def estimators(self) -> tuple[str, ...]:
        if self.method == "itt":
            return "lin", "lin_complete", "li"
        return (
            (self.method,) if self.method == "bootstrap" else (self.method, f"{self.method}_robust")
        )


def _pair(data: str, model: str) -> str:
    return f"{data} data, {model} model"


def _posterior(
    scenario: str, cohort: Cohort, family: str, nuts: bool = False
) -> list[tuple[str, Cell]]:
    methods = ["bootstrap", "laplace", *["nuts"] * nuts]
    return [(scenario, Cell(cohort, method, family)) for method in methods]


# Each study is a list of scenarios with their cells.
STUDIES: dict[str, list[tuple[str, Cell]]] = {
    "censoring": [
        (censoring, Cell(Cohort("normal", censoring), "bootstrap"))
        for censoring in ("random", "staggered", "dropout")
    ],
    "families": [
        *(
            (_pair(data, model), Cell(Cohort(data), "bootstrap", model))
            for data, model in product(FAMILIES, FAMILIES)
        ),
        ("mixed arms, pooled", Cell(Cohort("mixed"), "bootstrap")),
        ("mixed arms, by treatment", Cell(Cohort("mixed"), "bootstrap", by_treatment=True)),
    ],
    "itt": [
        (f"{family}, {censoring}", cell)
        for censoring, family in product(("random", "dropout"), FAMILIES)
        for cell in (
            Cell(Cohort(family, censoring), "bootstrap", family),
            Cell(Cohort(family, censoring), "itt"),
        )
    ],
    "null": [(family, Cell(Cohort(family, null=True), "bootstrap", family)) for family in FAMILIES],
    "posterior": [
        *(
            row
            for data, model in product(FAMILIES, FAMILIES)
            for row in _posterior(_pair(data, model), Cohort(data), model, nuts=data == model)
        ),
        *_posterior("gamma, N = 200", Cohort("gamma", n=200), "gamma"),
        *_posterior("zeros and heavy tails", Cohort("heavy"), "hurdle_gamma"),
    ],
}
