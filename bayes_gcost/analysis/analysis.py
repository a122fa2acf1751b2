"""A fit at work: it answers questions, checks them, and remembers what it found."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from bayes_gcost import limits
from bayes_gcost.analysis.decisions import decisions
from bayes_gcost.analysis.result import Result
from bayes_gcost.analysis.statements import warnings_of
from bayes_gcost.checks.assessment import Assessment
from bayes_gcost.checks.finding import Finding
from bayes_gcost.errors import InputError, listing, suggest, warn
from bayes_gcost.imputation.pooled_fit import PooledFit
from bayes_gcost.inference.system_draws import SystemDraws
from bayes_gcost.questions.question import Question
from bayes_gcost.report import wording
from bayes_gcost.results.simulation import Simulation
from bayes_gcost.runtime.progress import Meter
from bayes_gcost.runtime.workers import Placement
from bayes_gcost.spec.levels import match
from bayes_gcost.spec.syntax import quote
from bayes_gcost.storage.saved_fit import Provenance

# The checks whose faults the correction mends, by how their names start. What it leaves of a gap
# between the two answers is among the effect's own warnings.
OF_THE_MODEL_ALONE = ("bias", "natural course", "predictive", "width")


@dataclass(eq=False)
class Analysis:
    """What a `Fit` holds."""

    pooled: PooledFit
    placement: Placement
    provenance: Provenance
    _findings: dict[Simulation, list[Finding]] = field(default_factory=dict, init=False)

    @property
    def fitted(self) -> SystemDraws:
        return self.pooled.fitted

    @cached_property
    def assessment(self) -> Assessment:
        return Assessment(self.pooled, self.placement)

    @property
    def title(self) -> str:
        cohort = self.fitted.system.panel.cohort()
        return f"{wording.method(self.fitted.draws)} {wording.cohort(cohort)}"

    @cached_property
    def warnings(self) -> tuple[str, ...]:
        """Of the data and the method."""
        system, lost = self.fitted.system, self.provenance.lost_regimes
        findings = self.assessment.of_the_fit
        notes = [*system.notes, *(str(finding) for finding in findings if finding.failed)]
        return (*notes, unsaved(lost)) if lost else tuple(notes)

    def answer(
        self,
        question: Question,
        seed: int,
        placement: Placement,
        level: float,
        paths: int | None,
        checked: bool,
    ) -> Result:
        simulation = self.pooled.simulate(question, seed, paths, placement)
        return Result.of(self.pooled, simulation, level, checked)

    def subgroups(self, result: Result) -> dict[str, Result]:
        """The question of ``result``, asked again in each of the model's subgroups."""
        if not result.subgroups:
            asked, own, found = result.simulation, result.estimates, {}
            for name, condition in self.fitted.system.spec.subgroups.items():
                question = asked.question.within(self.fitted.system, condition)
                within = self.answer(
                    question, asked.setup.seed, self.placement, own.level, None, result.checked
                )
                found[name] = (
                    within.against(own.reference_name)
                    .answer(result.kind)
                    .confounded(result.confounding)
                )
            result.subgroups.update(found)
            warn(f"In {name}: {text}" for name, each in found.items() for text in warnings_of(each))
        return result.subgroups

    def in_each_group(self, result: Result, column: str) -> dict[str, Result]:
        """The model's answer to the same question, in each level of a grouping column."""
        system, asked, own = self.fitted.system, result.simulation, result.estimates
        sites = {each.column: each.levels for each in system.groupings if each.levels}
        if (name := match(column, sites)) is None:
            cure = suggest(column, sites) if sites else "Add one, such as (1 | site)."
            raise InputError(f"{column!r} is not the column of a group term for sites. {cure}")
        levels, found = sites[name], {}
        treatments = {each.column for each in system.treatments}
        if not any(
            each.grouping.column == name and each.column.uses & treatments
            for part in system.parts
            for each in part.groups
        ):
            warn(
                [
                    f"The model gives treatment the same coefficient at every {name}, so these "
                    "answers differ only by each one's level and patients, and their intervals "
                    f"are too narrow if the effect varies. Add (1 + {quote(min(treatments))} | "
                    f"{quote(name)}) to the formulas."
                ]
            )
        present = asked.question.population.start.get(name)
        if present is None:
            raise InputError(f"Subgroups by {name} are of the cohort. Leave population out.")
        limits.LEVELS.check(len(levels.values), f" in {name}")
        quiet = replace(self.placement, progress=False)
        with Meter(
            f"Simulating each {name}", len(np.unique(present)), self.placement.progress
        ) as meter:
            for label in map(levels.label_of, np.unique(present)):
                condition = f"{quote(name)} == {repr(label) if levels.text else label}"
                question = asked.question.within(system, condition)
                within = self.answer(question, asked.setup.seed, quiet, own.level, None, False)
                found[label] = within.against(own.reference_name).confounded(result.confounding)
                meter.advance()
        return found

    def findings(self, result: Result) -> list[Finding]:
        simulation = result.simulation
        if simulation not in self._findings:
            self._findings = {simulation: self.assessment.findings(simulation, result.bias_check())}
        return self._findings[simulation]

    def concerns(self, result: Result, checked: bool = True, of_model: bool = False) -> list[str]:
        """Every warning about a result, once. Where the correction leads throughout, misfit of the
        model shows among the checks alone, unless the figures ``of_model`` are what is shown."""
        findings = self.findings(result) if checked else []
        if not of_model and all(x.is_corrected for x in (result, *result.subgroups.values())):
            findings = [each for each in findings if not each.check.startswith(OF_THE_MODEL_ALONE)]
        failed = [str(each) for each in findings if each.failed]
        own = warnings_of(result)
        within = [
            f"In {name}: {text}"
            for name, each in result.subgroups.items()
            for text in warnings_of(each)
            if text not in own
        ]
        shown = [result.leading, result] if of_model else [result.leading]
        asked = [text for each in shown for text in decisions(each).warnings]
        return list(dict.fromkeys([*self.warnings, *own, *failed, *within, *asked]))


def unsaved(regimes: tuple[str, ...]) -> str:
    return (
        f"A saved fit holds no code, so it lacks these regimes written as functions: "
        f"{listing(regimes)}. Pass them to effect() again, or write them as rules."
    )
