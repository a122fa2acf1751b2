"""The one-step correction of the g-formula, consistent if the submodels or the weights are right.

A subject's share of the estimate is their weighted observed outcomes, plus the model's expected
outcomes from each point at which their weight changed, times that change. Written out, that is
the estimator of Bang and Robins.
"""

from dataclasses import dataclass, replace

import numpy as np

from bayes_gcost.arrays import Array, precision, sum_by
from bayes_gcost.errors import FitError
from bayes_gcost.estimators.asking import NoCorrection
from bayes_gcost.estimators.chances import Chances
from bayes_gcost.estimators.following import Following, Handover, usual_cap
from bayes_gcost.gformula.between import errors_of_mean
from bayes_gcost.gformula.estimates import Estimates
from bayes_gcost.gformula.job import Job
from bayes_gcost.gformula.linearised import influence_of_members
from bayes_gcost.gformula.onward import Start, observed_outcome, onward
from bayes_gcost.gformula.population import Population
from bayes_gcost.gformula.quantities import COST, SURVIVAL
from bayes_gcost.gformula.question import population_of
from bayes_gcost.gformula.simulation import Simulation
from bayes_gcost.inference.draws import Draws
from bayes_gcost.panels.panel import Panel
from bayes_gcost.panels.units import effective_size
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import Workers

FEWEST_EFFECTIVE = 5  # followers, for a correction to exist
FEWEST_DEATHS = 10  # effective, among a regime's followers, to correct its survival
PATHS, FEWEST_PATHS, MOST_PATHS = 2**16, 10, 64  # in all; and for each unit of weight
ERROR_GROUPS = 32
FEWEST_DEGREES = 5  # of freedom, that a few large shares can leave
COPY_ROWS, FEWEST_COPIES = 100_000, 5  # completed copies are corrected up to so many rows in all


@dataclass(frozen=True, eq=False)
class Correction:
    """``shares`` (members, regimes, outcomes, intervals) average to the estimate.

    ``uncorrected`` marks the regimes whose survival is the model's, for lack of deaths.
    """

    estimates: Estimates
    people: Population
    shares: Array
    following: list[Following]
    uncorrected: Array

    @property
    def effective(self) -> Array:
        return np.array([each.effective for each in self.following])


def correct(
    simulation: Simulation, chances: Chances, workers: Workers, cap: float | None = None
) -> Correction:
    """Raises `NoCorrection` with the reason, where there is none."""
    job, panel, model = simulation.job, chances.system.panel, simulation.estimates
    people, following, shares, errors = _one_copy(simulation, chances, workers, cap)
    centre = people.average(shares)
    moves = _moves(job, model.draws, people, shares, following, workers)
    if panel.copies is not None:
        centres = [centre]
        for number in range(1, min(len(panel.copies), max(COPY_ROWS // panel.rows, FEWEST_COPIES))):
            other = Chances(replace(chances.system, panel=panel.completed(number)))
            members, _, values, _ = _one_copy(simulation, other, workers, cap)
            centres.append(members.average(values))
        copies, centre = np.stack(centres), np.mean(centres, axis=0)
        moves += np.tensordot(model.draws.mixing(len(copies)), copies - centre, axes=1)
        errors = errors_of_mean(copies)
    # With few deaths the spread of the shares says too little, and can be 0.
    deaths = [(x.followed * x.base)[~panel.survived[: job.plan.horizon]] for x in following]
    few = np.array([effective_size(each) < FEWEST_DEATHS for each in deaths])
    values = np.concatenate([centre[None], centre + moves])
    for place in (SURVIVAL, *model.measures.cause_places):
        values[0, few, place], values[1:, few, place] = (
            model.centre[few, place],
            model.values[:, few, place],
        )
    places = enumerate(job.plan.outcomes)
    values = job.possible(
        values, [p for p, x in places if observed_outcome(job.plan, panel, x).min() >= 0]
    )
    estimates = replace(model, values=values[1:], centre=values[0], errors=errors)
    return Correction(estimates, people, shares, following, few & model.measures.deaths)


def _one_copy(
    simulation: Simulation, chances: Chances, workers: Workers, cap: float | None
) -> tuple[Population, list[Following], Array, Array]:
    """Those who have shares, the weights, the shares, and the errors of their mean."""
    job, question, panel = simulation.job, simulation.question, chances.system.panel
    if question.estimand.population is not None:
        raise NoCorrection("The other population has no outcomes to correct it by")
    if question.horizon > panel.intervals:
        raise NoCorrection("The horizon lies beyond the data")
    everyone, target = (
        Population.of_subjects(panel, {}),
        population_of(chances.system, question.estimand),
    )
    if target.treated and not target.treated.if_given:
        raise NoCorrection("The subgroup names a dose, or a treatment that follows another")
    target = target if target.cohort else everyone
    people = everyone if target.treated else target
    cap = cap or usual_cap(len(people))
    following = [
        _following(simulation, chances, target, r, cap) for r in range(len(job.plan.regimes))
    ]
    shares, errors = _shares(job, panel, people, following, workers)
    if target.treated:  # the size of the subgroup varies from draw to draw
        shares += np.multiply.outer(1 - following[0].entered[0], people.average(shares))
    return people, following, shares, errors


def _following(
    simulation: Simulation, chances: Chances, people: Population, r: int, cap: float
) -> Following:
    regime, survival = simulation.question.regimes[r], simulation.estimates.centre[r, SURVIVAL]
    try:
        found = Following.of(chances, regime, people, len(survival), cap)
    except NoCorrection as reason:
        raise NoCorrection(f"The regime {regime.name} {reason}") from None
    empty = ~found.followed.any(axis=1) & (np.append(1, survival[:-1]) > 0.05)
    if found.effective < FEWEST_EFFECTIVE or empty.any():
        size = 0 if empty.any() else found.effective
        raise NoCorrection(
            f"Almost nobody followed the regime {regime.name} (an effective size of {size:.0f})"
        )
    return found


def _shares(
    job: Job, panel: Panel, people: Population, following: list[Following], workers: Workers
) -> tuple[Array, Array]:
    """Each member's share, and independent pieces of the simulation error of their mean."""
    plan, members = job.plan, people.members
    shares: Array = np.zeros((len(people), *plan.shape), precision(len(people)))
    for place, outcome in enumerate(plan.outcomes):
        values = observed_outcome(plan, panel, outcome)[:, members]
        early = any(v.column == outcome and v.role == "confounder" for v in plan.variables)
        for r, each in enumerate(following):
            shares[:, r, place] = (
                (each.entered if early else each.followed)[:, members] * values
            ).T
    density = float(np.clip(PATHS / len(people), FEWEST_PATHS, MOST_PATHS))
    tasks = [
        (r, piece, density)
        for r, each in enumerate(following)
        for handover in each.handovers
        for piece in _pieces(handover, density, job.block)
    ]
    errors, base = np.zeros((ERROR_GROUPS, *plan.shape)), following[0].base
    numbered = list(enumerate(tasks))
    try:
        for index, (values, error) in workers.in_order(
            _expected, (job, panel, base), numbered, "Correcting by weights"
        ):
            r, piece, _ = tasks[index]
            shares[np.searchsorted(members, piece.subjects), r, :, piece.interval :] += values
            errors[:, r, :, piece.interval :] += error
    except FitError as error:
        raise NoCorrection(f"{error} That happens only from observed rows") from None
    return shares, errors


def _paths(weights: Array, density: float) -> Array:
    """For each subject: one for a trifling weight, and otherwise an even number."""
    wanted = density * np.abs(weights)
    return np.where(wanted < 1, 1, 2 * np.ceil(wanted / 2)).astype(np.intp)


def _pieces(handover: Handover, density: float, block: int) -> list[Handover]:
    piece = np.cumsum(_paths(handover.weights, density)) // block
    ends = np.flatnonzero(np.diff(piece)) + 1
    pairs = zip(np.split(handover.subjects, ends), np.split(handover.weights, ends), strict=True)
    return [replace(handover, subjects=subjects, weights=weights) for subjects, weights in pairs]


def _expected(
    shared: tuple[Job, Panel, Array], task: tuple[int, tuple[int, Handover, float]]
) -> tuple[Array, Array]:
    """The weighted expectations (subjects, outcomes, intervals to come), and their errors."""
    (job, panel, base), (number, (regime, piece, density)) = shared, task
    paths = _paths(piece.weights, density)
    subjects = np.repeat(piece.subjects, paths)
    start = Start(regime, piece.interval, piece.position, subjects, piece.treated)
    values = onward(job, panel, start, number)
    owner, weights = (
        np.repeat(np.arange(len(paths)), paths),
        np.repeat(piece.weights / paths, paths),
    )
    # The difference between the halves of a subject's paths is as noisy as their sum.
    place = np.arange(len(subjects)) - np.repeat(np.cumsum(paths) - paths, paths)
    turns = generator(job.seed, Stream.CORRECTION, number).choice([-1, 1], len(paths)) * (paths > 1)
    signs = np.where(2 * place < paths[owner], 1, -1) * turns[owner]
    groups = (owner + number) % ERROR_GROUPS
    return (
        sum_by(owner, len(paths), weights, values),
        sum_by(groups, ERROR_GROUPS, signs * weights * base[subjects], values),
    )


def _moves(
    job: Job,
    draws: Draws,
    people: Population,
    shares: Array,
    following: list[Following],
    workers: Workers,
) -> Array:
    """Reweighted means, about their own mean. Their spread is itself an estimate, and a poor one
    where few followed or a few shares dominate, so it is widened as Student's t widens the Normal.
    """
    values, units = people.means(job.weighting, shares, workers), job.weighting.units
    freedom = np.minimum([each.effective - 1 for each in following], units.freedom)[:, None]
    unbiased = 1 + 1 / freedom
    if units.cluster is not None:  # each arm's mean is taken from its own clusters
        unbiased = (1 + 2 / freedom) * (1 + draws.bayesian / units.count)
    totals = shares.sum(axis=-1, dtype=float)
    squares = influence_of_members(units, people, totals.reshape(len(totals), -1)) ** 2
    satterthwaite = 2 * squares.sum(axis=0) ** 2 / (np.sum(squares**2, axis=0) + 1e-300)
    freedom = np.minimum(
        freedom, np.maximum(satterthwaite.reshape(totals.shape[1:]), FEWEST_DEGREES)
    )
    # Parts of a whole are stretched with it, and so keep adding up.
    places = [
        COST if x in job.plan.costs else SURVIVAL if isinstance(x, tuple) else k
        for k, x in enumerate(job.plan.outcomes)
    ]
    values = (values - values.mean(axis=0)) * (
        draws.stretches(freedom[:, places]) * np.sqrt(unbiased)
    )[..., None]
    return values - values.mean(axis=0)
