"""From the exact `Contents` to what is `Released`."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_gcost.arrays import Array
from bayes_gcost.checks import predictive
from bayes_gcost.checks.course_table import tracked
from bayes_gcost.checks.finding import Finding
from bayes_gcost.inference import labelled
from bayes_gcost.report import wording
from bayes_gcost.report.balance_plot import labelled_balance
from bayes_gcost.report.cells import Number, Titled
from bayes_gcost.report.check_plots import labelled_course
from bayes_gcost.report.checklists import checklists
from bayes_gcost.report.contents import Contents, Results
from bayes_gcost.report.gate import balance, curves, estimates, patients, submodels
from bayes_gcost.report.gate.counts import Privacy
from bayes_gcost.report.gate.decisions import screened_decisions, withheld_decisions
from bayes_gcost.report.gate.sentences import Screen
from bayes_gcost.report.labels import PlainLabels, labelled_sentence, plain_condition, plain_term
from bayes_gcost.report.methods import methods
from bayes_gcost.report.parameters import by_chain, parameter_table
from bayes_gcost.report.protocol import protocol
from bayes_gcost.report.released import Released
from bayes_gcost.report.strategies import capital
from bayes_gcost.results.quantities import IN_A_SENTENCE

RANK_PLOTS = 6  # two rows of three
MOST_RANKED_REGIMES = 3  # which leaves a row for the parameters
# The checks whose figures are of the sampler, the priors or the answer, by how their names start.
CHECKS_OF_THE_FIT = (
    "convergence",
    "divergences",
    "laplace approximation",
    "changed model",
    "missing values",
    "clusters",
    "width",
    "priors",
    "prior sensitivity",
)
# Where the checks and warnings name a regime.
BEFORE_A_REGIME = r"(?:(?<=[Ff]or )|(?<=[Uu]nder )|(?<=regime )|(?<=followed ))"
AFTER_A_REGIME = (
    r"(?=[,.:;]| (?:throughout|differ|goes|gives|asks|is|are|has|have|in|lie|resemble)\b| \()"
)
FEW_BEHIND_THE_ANSWER = (
    "Before you send this: the answer rests on, or is dominated by, fewer than {} patients. It is "
    "never hidden, and it may show how many they are or what they cost or underwent."
)


def release(contents: Contents) -> Released:
    contents = _with_plain_labels(contents)
    system, draws, exact = contents.system, contents.draws, contents.results
    question, privacy = exact.leading.question, patients.privacy_of(system)
    results = estimates.screened_results(exact, system, privacy)
    baseline, concealed = patients.baseline(system, privacy)
    shown = submodels.shown_parameters(system, privacy, concealed)
    results = screened_decisions(results, contents.simulated, privacy, concealed)
    course = None
    if contents.course is not None:
        deaths = set() if "risk" in results.leading.quantities else {str(system.panel.death)}
        course = curves.course(
            contents.course, system, privacy, concealed | deaths, question.horizon
        )
    cost_range = percentiles = None
    if contents.replicated is not None and _costs_reveal_nothing(contents, privacy):
        cost_range = curves.cost_range(system, privacy)
        percentiles = curves.percentiles(contents.replicated, *cost_range)
    cleared = _cleared_checks(contents, results, course, cost_range)
    unnamed = balance.unnamed_features(contents.balance, contents.findings, privacy, concealed)
    screen = _screen(contents, privacy, cleared if unnamed else (*cleared, "balance"), unnamed)
    features = None
    if contents.balance is not None:
        features = balance.shown_features(contents.balance, privacy, concealed)

    chosen = np.concatenate([shown[part.name] for part in system.parts])
    parameters = parameter_table(system, draws)[chosen].rename(
        index=lambda name: plain_term(screen.named(name), system)
    )
    period = exact.period
    tables = [patients.flow(system, privacy, period), baseline]
    if contents.missing is not None:
        tables.append(patients.missing(contents.missing, system, privacy, period))
    followers = overridden = effective = energy = None
    if contents.followers is not None:
        followers = patients.followers(contents.followers, system, privacy, bool(concealed), period)
    if contents.overridden is not None:
        overridden = [privacy.share(share, screen.patients) for share in contents.overridden]
    if contents.effective is not None:
        effective = [
            privacy.rounded(x) if np.isfinite(x) else Number("–") for x in contents.effective
        ]
    if "energy" in draws.sample_stats:
        energy = labelled.groups(system, draws)["sample_stats"]
    return Released(
        exact=not privacy.on,
        answer=_in_plain_words(screen.own(contents.answer), contents),
        grounds=_in_plain_words(
            screen.sentence(_with_labels(contents.grounds, exact), figures=True), contents
        ),
        doubtful=contents.doubtful,
        as_recommended=contents.as_recommended,
        subgroup=_subgroup(contents, screen),
        evidence=patients.evidence(system, privacy, question.estimand.population is not None),
        unseen=patients.unseen(system, contents.missing is not None),
        concerns=[
            _in_plain_words(screen.warning(_with_labels(text, exact)), contents)
            for text in contents.concerns
        ],
        findings=[_finding(each, contents, screen) for each in contents.findings],
        disclosure=_disclosure(contents, results, privacy),
        results=results,
        sensitivity=contents.sensitivity,
        patients=tables,
        followers=followers,
        overridden=overridden,
        effective=effective,
        groups=submodels.shown_groups(contents.groups, system, shown, screen),
        parameters=parameters,
        all_parameters=bool(chosen.all()),
        model=submodels.descriptions(system, shown, screen),
        course=None if course is None else labelled_course(course, system),
        balance=None if features is None else labelled_balance(features, system),
        percentiles=percentiles,
        ranked=_ranked(contents, parameters, chosen),
        energy=energy,
        methods=screen.own(methods(contents)),
        protocol=_protocol(contents, screen),
        checklists=checklists(contents),
        method=wording.method(draws),
        simulation=f"Simulated with {contents.paths:,} paths a draw and seed {contents.seed}.",
        versions=contents.versions,
    )


def _with_plain_labels(contents: Contents) -> Contents:
    system, results = contents.system, contents.results
    spec = system.spec.model_copy(update={"report": PlainLabels.of(system.spec.report)})
    results = replace(results, words=PlainLabels.of(results.words))
    return replace(contents, system=replace(system, spec=spec), results=results)


def _in_plain_words(screened: str, contents: Contents) -> str:
    """This comes after the screen, which finds what to hide by the columns' own names, and would
    take numbers of days for figures of the data."""
    system, question = contents.system, contents.results.leading.question
    if condition := question.estimand.subgroup:
        plain = f"those for whom {plain_condition(condition, system)}"
        screened = screened.replace(f"those with {condition}", plain)
    return labelled_sentence(contents.results.period.reworded(screened), system, question.names)


def _subgroup(contents: Contents, screen: Screen) -> str:
    condition = contents.results.leading.question.estimand.subgroup
    return _in_plain_words(screen.own(f"those with {condition}"), contents) if condition else ""


def _finding(found: Finding, contents: Contents, screen: Screen) -> Finding:
    texts = (_with_labels(text, contents.results) for text in (found.finding, found.advice))
    shown = screen.finding(Finding(found.check, *texts))
    parts = (shown.check, shown.finding, shown.advice)
    return Finding(*(_in_plain_words(text, contents) for text in parts))


def _protocol(contents: Contents, screen: Screen) -> Titled:
    table = protocol(contents)
    return replace(table, rows=[[screen.own(str(cell)) for cell in row] for row in table.rows])


def _costs_reveal_nothing(contents: Contents, privacy: Privacy) -> bool:
    """Whether their mean and their distribution may be shown."""
    observed = contents.system.panel.observed
    costs, subjects = curves.total_costs(contents.system)[observed], np.nonzero(observed)[1]
    return not (privacy.reveals(costs, subjects) or privacy.has_small_cell(subjects, costs == 0))


def _cleared_checks(
    contents: Contents,
    shown: Results,
    course: pd.DataFrame | None,
    cost_range: tuple[float, float] | None,
) -> tuple[str, ...]:
    """The checks of the data whose figures may stay. Those of shares never do: an exact fraction
    would give its denominator. ``cost_range`` is None if no figure of the costs may."""
    cleared = []
    bias = " ".join(each.finding for each in contents.findings if each.check == "bias")
    if "risk" in shown.leading.quantities or not re.search("risk|survival", bias):
        cleared.append("bias")
    # Replicates fail where they miss a rare level, so their number gives its count.
    if not contents.draws.diagnostics.get("failed"):
        cleared.append("bootstrap replicates")
    replicated = contents.replicated
    if cost_range is None or replicated is None or len(np.unique(replicated.observed)) <= 2:
        return tuple(cleared)
    cleared.append(f"predictive {predictive.MEAN}")
    if course is not None and course.query("quantity == 'cost'")["observed"].notna().all():
        cleared.append("natural course of cost")
    observed, (low, high) = replicated.table()["observed"], cost_range
    if low <= observed[predictive.TAIL] <= high:
        cleared.append(f"predictive {predictive.TAIL}")
    if low <= observed[predictive.MEDIAN] <= high:
        cleared.append("prior predictive")
    return tuple(cleared)


def _screen(
    contents: Contents, privacy: Privacy, cleared: tuple[str, ...], unnamed: list[tuple[str, str]]
) -> Screen:
    checks = [each.check.lower() for each in contents.findings]
    system, question = contents.system, contents.results.leading.question
    columns = [column for part in system.parts for column in part.design.columns]
    columns += [each.column for part in system.parts for each in part.left_out]
    names = [
        predictive.TAIL,
        *system.panel.fixed,
        *system.panel.varying,
        *question.names,
        *system.spec.report.labels.values(),
        *map(system.spec.report.label, [*system.panel.fixed, *system.panel.varying]),
        *map(system.spec.report.label, question.names),
        *system.spec.subgroups,
        *system.spec.subgroups.values(),
        question.estimand.subgroup or "",
        *(part.title for part in system.parts),
        *(column.label for column in columns),
    ]
    if contents.course is not None:
        names += [*contents.course.index.unique("group"), *_common_quantities(contents, privacy)]
    return Screen(
        privacy,
        min(system.panel.subjects, len(estimates.members_of(question, system))),
        names,
        submodels.rare_levels(system.panel, privacy),
        [*unnamed, *submodels.terms_with_values(system, privacy)],
        frozenset(check for check in checks if check.startswith((*CHECKS_OF_THE_FIT, *cleared))),
    )


def _common_quantities(contents: Contents, privacy: Privacy) -> list[str]:
    """Those of the natural course that are the share of a level which is not rare."""
    varying = contents.system.panel.varying
    return [
        quantity
        for quantity, (outcome, column) in tracked(contents.system).items()
        if isinstance(outcome, tuple)
        and (varying[column] == outcome[1]).any(axis=0).sum() >= privacy.limit
    ]


def _with_labels(sentence: str, results: Results) -> str:
    for regime in results.leading.question.names:
        name = rf"(?<![\w“]){re.escape(regime)}(?!\w)"
        if "_" not in regime:  # it may also be an ordinary word, as in "is never given"
            name = f"{BEFORE_A_REGIME}{name}{AFTER_A_REGIME}"
        sentence = f"“{results.words.label(regime)}”".join(re.split(name, sentence))
    return sentence


def _disclosure(contents: Contents, shown: Results, privacy: Privacy) -> list[str]:
    """What the sender and the reader must be told of the hiding."""
    notes = []
    withheld = estimates.what_is_withheld(contents.results, shown)
    if withheld := withheld + withheld_decisions(contents.results, shown):
        notes.append(
            f"Left out, since a count of fewer than {privacy.limit} patients or their own values "
            f"could be worked out from them: {', '.join(withheld)}."
        )
    if estimates.rests_on_few(contents.results.leading.question, contents.system, privacy):
        notes.append(FEW_BEHIND_THE_ANSWER.format(privacy.limit))
    return notes


def _ranked(contents: Contents, parameters: pd.DataFrame, chosen: Array) -> dict[str, Array]:
    """(chain, draw) by title: Δ, and the shown parameters that mixed worst."""
    if contents.draws.chains == 1:
        return {}
    model = contents.results.answers["model"]
    name = model.main_quantities[1]
    label = contents.results.words.label
    delta = model.labelled(name, model.lookup(name)).transpose("regime", ...)
    ranked = {
        f"{capital(IN_A_SENTENCE[name])}, {label(each['regime'].item())}": each.to_numpy()
        for each in delta[:MOST_RANKED_REGIMES]
        if each.std() > 0
    }
    values = by_chain(contents.system, contents.draws)[..., chosen]
    for position in np.argsort(parameters["ess_bulk"].to_numpy())[: RANK_PLOTS - len(ranked)]:
        ranked[": ".join(parameters.index[position])] = values[..., position]
    return ranked
