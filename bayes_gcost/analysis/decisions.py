"""The tables for decisions that a model file asks for: the EVPPI, and the budget impact."""

from weakref import WeakKeyDictionary

from bayes_gcost.analysis.result import Result
from bayes_gcost.economics.parameter_sets import ParameterSet, parameters_called, submodels
from bayes_gcost.errors import InputError
from bayes_gcost.questions.question import Question
from bayes_gcost.report.contents import Decisions, Research
from bayes_gcost.results.budget_impact import Schedule
from bayes_gcost.system.system import System

_DECISIONS: WeakKeyDictionary[Result, Decisions] = WeakKeyDictionary()


def require_answerable(system: System) -> None:
    """So that a fault in their keys does not wait until after the sampling."""
    spec = system.spec
    if spec.budget_impact is None and spec.evppi is False:
        return
    question = Question.default(system)
    if spec.budget_impact is not None:
        Schedule.of(spec.budget_impact, question, question.names[0], spec.columns("cost"))
    _sets(system)


def decisions(result: Result) -> Decisions:
    """The effect may have other regimes or another horizon than the model file. What cannot then
    be given is left out, with a warning, and the rest of the results stand."""
    if result not in _DECISIONS:
        spec = result.simulation.fitted.system.spec
        research, budget, warnings = None, None, list[str]()
        if spec.evppi is not False and result.asks_for_economics:
            research, warnings = _research(result)
        elif spec.evppi is not False:
            warnings.append("The EVPPI is left out, since it needs two or more regimes.")
        if spec.budget_impact is not None:
            try:
                budget = result.budget_impact(spec.budget_impact)
                warnings += budget.schedule.notes
            except InputError as error:
                warnings.append(f"The budget impact is left out. {error}")
        _DECISIONS[result] = Decisions(research, budget, tuple(warnings))
    return _DECISIONS[result]


def _sets(system: System) -> dict[str, ParameterSet]:
    """Each submodel, and then each set of parameters that the model names."""
    found, named = submodels(system), system.spec.evppi
    for name, names in named.items() if isinstance(named, dict) else ():
        if name in found:
            raise InputError(f"[evppi] has a row for {name} already. Give this set another name.")
        found[name] = parameters_called(names, system)
    return found


def _research(result: Result) -> tuple[Research, list[str]]:
    economics, information = result.economics(), result.information()
    price, sets = economics.willingness_to_pay, _sets(result.simulation.fitted.system)
    assert price is not None
    benefit = (price * economics.effects - economics.costs).to_numpy()
    table, doubts = information.table(price, benefit, sets)
    evpi = float(economics.evpi(price).iloc[0])
    return Research(table, sets, evpi, price, economics.unit, information.corrected), doubts
