"""Write a commented model file for a panel, and make sure that it fits."""

import re
import tomllib
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayes_gcost.drafting.columns import Columns
from bayes_gcost.drafting.covariates import Covariates, Verdict
from bayes_gcost.drafting.regimes import Regimes, regimes_for
from bayes_gcost.errors import BayesGcostError, DataWarning, warn
from bayes_gcost.files.period import DAYS_IN_YEAR
from bayes_gcost.files.provenance import provenance_of
from bayes_gcost.files.safe_text import for_terminal
from bayes_gcost.model import CostModel
from bayes_gcost.spec.declared import as_toml
from bayes_gcost.spec.provenance import Provenance
from bayes_gcost.spec.reading import Reading

DRAFT_HEADER = """\
# A model file, drafted from the data. Each guess is marked: check them all.
# Data cannot show what came first. A confounder must be known before that interval's treatment.
# Every key is described in docs/reference/model-file.md."""
FURTHER_KEYS = """\
# intervals_per_year = 12 # needed for discounting, life years and QALYs
# discount = 0.03
# utility = "COLUMN"
# weights = "COLUMN"
# cluster = "COLUMN\""""
REPORT_KEYS = """\
# [report]
# title = "Plain words"
# currency = "$"
# labels = { COLUMN = "Plain words" }"""
UNCONFIRMED_HEADER = """\
# These guesses could change the answer. Each fit and report warns of them until you delete them."""
ADJUSTED = {
    "baseline": (
        "Adjusted for as known before treatment began: {}. None may be an outcome, or hold "
        "anything from follow-up."
    ),
    "confounder": (
        "Adjusted for as known before the treatment in the same row: {}. None may record what "
        "happened after that treatment."
    ),
}
TRIAL_DRAWS = 50  # the trial only has to show that the model fits
TRIAL_PATHS = 32  # and that it can be simulated


def draft(source: Any, given: dict[str, str], reading: Reading) -> str:
    """``given`` has the columns of the roles that the user named."""
    columns = Columns.read(source, given, reading)
    provenance, notes = provenance_of(source)
    warn(notes, DataWarning)
    covariates = Covariates(columns, provenance)
    verdicts = {name: covariates.verdict(name) for name in columns.others}
    found = _Draft(columns, given, reading, provenance, verdicts, regimes_for(columns, provenance))
    if "utility" in columns.keys and provenance is None:
        found.settings["intervals_per_year"] = 1, "QALYs need it, and the data do not tell"
    while True:
        try:
            _try_out(source, text := found.text())
        except BayesGcostError as error:
            if not found.yield_to(str(error)):
                raise
        else:
            return text


def _try_out(source: Any, text: str) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        keys = tomllib.loads(text)
        keys["terms"] = "markov"
        if keys.get("gaps") == "impute":
            keys["gaps"] = "censor"
        fit = CostModel(source, **keys).fit("laplace", draws=TRIAL_DRAWS, seed=1, progress=False)
        fit.effect(paths=TRIAL_PATHS, check=False)


def _entries(table: Mapping[str, Any]) -> Iterator[str]:
    for key, value in table.items():
        yield f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else as_toml(key)} = {as_toml(value)}"


def _grouped(reasons: dict[str, str]) -> dict[str, list[str]]:
    """The names that have each reason."""
    return {why: [x for x in reasons if reasons[x] == why] for why in reasons.values()}


def _comment(text: str) -> str:
    return "# " + for_terminal(text).replace("\n", " ")


@dataclass
class _Draft:
    columns: Columns
    given: dict[str, str]
    reading: Reading
    provenance: Provenance | None
    verdicts: dict[str, Verdict]
    regimes: Regimes | None
    errors: dict[str, str] = field(default_factory=dict)  # which may name subjects, in comments
    settings: dict[str, tuple[Any, str]] = field(default_factory=dict)
    plain: set[str] = field(default_factory=set)  # columns whose own family failed

    def yield_to(self, error: str) -> bool:
        """Change one thing that the error points to. Returns whether there was one."""
        cost = self.columns.keys.get("cost")
        # The key, the words by which an error asks for it, its value, and why.
        cures = (
            ("lengths", "lengths = ", self._lengths(),
             "time is uneven, and the last length is unknown"),
            ("baseline_visit", "baseline_visit = true", True,
             "nobody is treated in the first row"),
            ("late_entry", "Late entry", "reindex",
             "some subjects start late; each counts from their first row"),
            ("gaps", 'gaps = "impute"', "impute",
             "values are missing, and taken as missing at random"),
        )  # fmt: skip
        for key, words, value, why in cures:
            if words in error and key not in self.settings:
                self.settings[key] = value, why
                return True
        used = [*self._used_as("baseline"), *self._used_as("confounder"), *filter(None, [cost])]
        places = {
            x: m.start() for x in used if (m := re.search(rf"(?<!\w){re.escape(x)}(?!\w)", error))
        }
        for name in sorted(places, key=places.__getitem__):
            if name not in self.plain and ("simulation" in error or "converge" in error):
                self.plain.add(name)
                return True
            if name != cost:
                self.verdicts[name] = Verdict("left out", "the model does not fit with it")
                self.errors[name] = f" ({error.splitlines()[-1]})"
                return True
        return False

    def text(self) -> str:
        lines = [DRAFT_HEADER, "", *self._roles(), "", *self._baseline()]
        lines += [
            f"{key} = {as_toml(value)} # guess: {why}"
            for key, (value, why) in self.settings.items()
        ]
        lines.append("")
        for name in self._used_as("left out"):
            verdict = self.verdicts[name]
            remark = f"{name} is left out, since {verdict.why}{self.errors.get(name, '')}"
            lines.append(_comment(remark if verdict.sure else f"guess: {remark}"))
        if guesses := list(self._unconfirmed()):
            listed = (f"  {as_toml(guess)}," for guess in guesses)
            lines += ["", UNCONFIRMED_HEADER, "unconfirmed = [", *listed, "]"]
        written = tuple(f"# {line.split()[0]} =" for line in lines if " = " in line)
        lines += ["", *(line for line in FURTHER_KEYS.splitlines() if not line.startswith(written))]
        return re.sub(r"\n{3,}", "\n\n", "\n".join([*lines, *self._tables(), "", REPORT_KEYS, ""]))

    def _used_as(self, use: str) -> list[str]:
        return [name for name, verdict in self.verdicts.items() if verdict.use == use]

    def _roles(self) -> Iterator[str]:
        keys, imputation = self.columns.keys, self.columns.imputation
        for role in ("id", "time", "death"):
            if role in keys:
                remark = "" if role in self.given else " # guess: from its name"
                yield f"{role} = {as_toml(keys[role])}{remark}"
        if "censoring" in keys:
            yield f"censoring = {as_toml(keys['censoring'])} # guess: it marks who left"
        if "utility" in keys:
            yield f"utility = {as_toml(keys['utility'])}"
        if self.provenance:
            width = self.provenance.width
            yield f"intervals_per_year = {DAYS_IN_YEAR / width:.8g} # they last {width:g} days"
        if imputation:
            yield f"imputation = {as_toml(imputation)} # guess: it numbers imputed copies"
        yield f"treatment = {as_toml(keys['treatment'])}"

    def _baseline(self) -> Iterator[str]:
        names = self._used_as("baseline")
        for why, alike in _grouped({name: self.verdicts[name].why for name in names}).items():
            guessed = not all(self.verdicts[name].sure for name in alike)
            yield _comment(f"{'guess: ' if guessed else ''}{', '.join(alike)}: {why}")
        yield f"baseline = {as_toml(names)}"

    def _tables(self) -> Iterator[str]:
        columns = self.columns
        for name in self._used_as("confounder"):
            verdict = self.verdicts[name]
            yield f"\n[[confounders]] # {'' if verdict.sure else 'guess: '}{verdict.why}"
            yield from self._submodel(name)
        if "cost" in columns.keys:
            yield from ("\n[cost]", *self._submodel(columns.keys["cost"]))
        if self.regimes:
            yield f"\n[regimes] # guess: {self.regimes.why}"
            yield from _entries(self.regimes.plans)
        if columns.wide:
            yield "\n[wide] # guess: the columns of each variable, in order of time"
            yield from _entries(columns.wide.columns)
        if options := self.reading.model_dump(exclude_defaults=True):
            yield from ("\n[read]", *_entries(options))

    def _unconfirmed(self) -> Iterator[str]:
        """The guesses that could change Δ. They reach the report, so they hold no data."""
        guessed = {name: each for name, each in self.verdicts.items() if not each.sure}
        for use, claim in ADJUSTED.items():
            if names := [name for name, each in guessed.items() if each.use == use]:
                yield claim.format(", ".join(names))
        left_out = {name: each.why for name, each in guessed.items() if each.use == "left out"}
        for why, names in _grouped(left_out).items():
            subject = f"{names[0]} is" if len(names) == 1 else f"Each of {', '.join(names)} is"
            yield f"{subject} not adjusted for, since {why}. A confounder must be put back."
        keys = self.columns.keys
        if "death" in keys and "death" not in self.given and not self.provenance:
            yield f"{keys['death']} is taken to mark the interval of a death, from its name."
        if "censoring" in keys:
            yield f"{keys['censoring']} is taken to mark who left the study."
        for key, (_, why) in self.settings.items():
            yield f"The key {key} is set, since {why}."
        if self.regimes:
            yield f"The regimes are {' and '.join(self.regimes.plans)}, since {self.regimes.why}."
        if self.columns.wide:
            yield "The file is taken as wide, with equally long intervals in the order of [wide]."

    def _submodel(self, name: str) -> list[str]:
        family, why = self.columns.family(name, cost=name == self.columns.keys.get("cost"))
        if name in self.plain and family not in ("bernoulli", "categorical"):
            family, why = "normal", f"{family} did not fit"
        lines = [f"column = {as_toml(name)}", f"family = {as_toml(family)} # guess: {why}"]
        if family == "bernoulli" and self.columns.absorbing(name):
            lines.append("absorbing = true # guess: it never returns to 0")
        return lines

    def _lengths(self) -> list[float]:
        time = self.columns.keys.get("time")
        steps = np.diff(np.unique(self.columns.frame[time].dropna())).tolist() if time else []
        return steps + steps[-1:]
