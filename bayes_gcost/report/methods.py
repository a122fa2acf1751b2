"""The methods paragraph, written from the model that was fitted."""

from collections.abc import Iterator

from bayes_gcost.errors import listing
from bayes_gcost.report.contents import Contents
from bayes_gcost.report.labels import plain_condition
from bayes_gcost.report.wording import ANSWER_NAMES, OUTCOME_NAMES
from bayes_gcost.system.system import Variable

CITATION = (
    "Spieker AJ, Oganisian A, Ko EM, Roy JA, Mitra N. A causal approach to analysis of censored "
    "medical costs in the presence of time-varying treatment."
)
FAMILY_NAMES = {
    "normal": "Normal", "gamma": "Gamma", "inverse_gaussian": "inverse Gaussian",
    "lognormal": "log-normal", "hurdle_gamma": "two-part Gamma",
    "hurdle_lognormal": "two-part log-normal", "bernoulli": "logistic",
    "categorical": "multinomial logistic", "poisson": "Poisson",
    "negative_binomial": "negative binomial", "beta": "beta",
}  # fmt: skip


def methods(contents: Contents) -> str:
    steps = (_estimand, _submodels, _design, _inference)
    return " ".join(sentence for step in steps for sentence in step(contents))


def in_a_row(names: list[str]) -> str:
    """Such as "age, sex and region"."""
    return " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))


def _estimand(contents: Contents) -> Iterator[str]:
    question, system = contents.results.leading.question, contents.system
    calendar, estimand = question.calendar, question.estimand
    main = contents.results.leading.measures.main
    years = calendar.spans(question.horizon).sum()
    unit = "year" if round(years, 3) == 1 else "years"
    period = contents.results.period
    length = f" ({years:.3g} {unit})" if calendar.intervals_per_year else ""
    if period.known:
        length = f", in steps of {period.lasting(1)}" if question.horizon > 1 else ""
    yield (
        f"We estimated the {OUTCOME_NAMES[main]}{'' if main == 'risk' else ' per person'} had "
        "everyone followed each strategy and "
        f"nobody been censored, over {period.lasting(question.horizon)}{length}, by the "
        "nested g-formula of Spieker et al."
    )
    if calendar.lengths:
        yield (
            "The intervals had lengths "
            f"{listing((f'{x:g}' for x in calendar.lengths[: question.horizon]), 24)}."
        )
    if estimand.population is not None:
        yield "Results were standardised to an outside population."
    if estimand.subgroup is not None:
        yield f"They concern those for whom {plain_condition(estimand.subgroup, system)}."
    has_health = system.spec.death or system.spec.utility
    health = f", and health at {100 * calendar.health_rate:g}%" if has_health else ""
    if not (calendar.discount or calendar.health_rate):
        yield "Nothing was discounted."
    elif system.spec.cost:
        yield f"Costs were discounted at {100 * calendar.discount:g}% a year{health}."
    else:
        yield f"Health was discounted at {100 * calendar.health_rate:g}% a year."
    if system.spec.qaly == "trapezoid":
        yield "QALYs were the area under the utility curve, by the trapezoid rule."
    if system.panel.has_other_exits:
        yield "Causes other than death ended follow-up, and with it all costs and QALYs."
    if calendar.half_cycle and system.spec.death:
        yield "A half-cycle correction was applied to survival and health."


def adjustment(contents: Contents) -> str:
    spec = contents.system.spec
    label = spec.report.label
    fixed = [
        *map(label, spec.baseline),
        *(f"{label(x)} at the baseline visit" for x in spec.at_visit.values()),
    ]
    varying = list(map(label, spec.columns("confounder")))
    covariates = {"baseline covariates": fixed, "time-varying confounders": varying}
    kinds = [f"{kind} ({', '.join(names)})" for kind, names in covariates.items() if names]
    return f"We adjusted for {in_a_row(kinds)}." if kinds else "No covariates were adjusted for."


def _submodels(contents: Contents) -> Iterator[str]:
    system, spec = contents.system, contents.system.spec
    label = spec.report.label
    yield adjustment(contents)
    models = [
        f"{label(v.column)} by {_regression(v)}"
        for v in system.variables
        if v.role != "treatment" and any(v.parts())
    ]
    yield f"Given the history, we modelled {in_a_row(models)}."
    for each in system.groupings:
        submodels = in_a_row(
            [label(x) for x in dict.fromkeys(slot.submodel for slot in each.slots)]
        )
        whose = "each patient" if each.of_people else f"each level of {label(each.column)}"
        joint = ", which were correlated" if len(each.pairs.rows) and each.correlated else ""
        yield f"In the models for {submodels}, {whose} had Normal random effects{joint}."
    if fixed_prices := [label(sub.column) for sub in spec.cost if sub.equals]:
        yield f"We took {in_a_row(fixed_prices)} at fixed prices."
    if any(part.grown for part in system.parts):
        yield "Further terms were added by score tests, without regard to the effect."
    if any(v.family_was_chosen for v in system.variables):
        yield "Where no family was declared, it was chosen by how well it reproduced the means."


def _regression(variable: Variable) -> str:
    family = variable.family
    text = f"{FAMILY_NAMES[family.name]} regression"
    if len(family.links) > 1:
        text += f" with {'an' if family.link == 'identity' else 'a'} {family.link} link"
    if family.name == "beta":
        ends = dict(zip(("lower", "upper"), variable.declared.bounds or (), strict=True))
        text += f" between {ends['lower']:g} and {ends['upper']:g} with a logit link"
        if masses := [f"{ends[each.tag]:g}" for each in family.components if each.is_mass]:
            text += f" (and logistic regression for values of exactly {' or '.join(masses)})"
    if variable.declared.by_treatment:
        text += ", separately by treatment"
    return text


def _design(contents: Contents) -> Iterator[str]:
    spec, panel = contents.system.spec, contents.system.panel
    if contents.imputations:
        how = "beforehand" if spec.imputation else "from these models, as missing at random"
        yield (
            f"Missing values were imputed {how}, and {contents.imputations} completed copies were "
            "pooled by Rubin's rules."
        )
    elif spec.gaps == "censor":
        yield "Patients were censored at their first gap or missing value."
    if scaled := [spec.report.label(s.column) for _, s in spec.roles if s.missing_scale]:
        which = "Unseen" if spec.scale_dropouts else "Imputed"
        yield f"{which} values of {in_a_row(scaled)} were rescaled, as not missing at random."
    if panel.row_weight is not None:
        yield f"Deaths were weighted for censoring within their {contents.results.period.noun}."
    if spec.weights:
        yield "Sampling weights were applied throughout."
    if spec.cluster:
        yield (
            f"Uncertainty allows for clustering by {spec.report.label(spec.cluster)}, with a "
            "small-sample correction."
        )


def _inference(contents: Contents) -> Iterator[str]:
    draws, results = contents.draws, contents.results
    priors = "weakly informative priors"
    if any(sub.priors for _, sub in contents.system.spec.roles):
        priors += " apart from those stated"
    yield {
        "nuts": (
            f"We drew {len(draws):,} times from the posterior by the No-U-Turn sampler, with "
            f"{priors}."
        ),
        "external": f"We took {len(draws):,} draws from the posterior, made by an outside sampler.",
        "laplace": (
            f"We drew {len(draws):,} times from the posterior by importance sampling around its "
            f"mode, with {priors}."
        ),
        "bootstrap": (
            f"The models were fitted by maximum likelihood, with {len(draws):,} bootstrap "
            "replicates."
        ),
    }[draws.method]
    if contents.system.groupings and not draws.from_chains:
        how = "a nested Laplace approximation" if draws.bayesian else "penalised likelihood"
        yield f"The models with random effects were fitted by {how}."
    if draws.changed:
        yield (
            "The analysts changed the model in PyMC, in ways that this report does not show and "
            "that they should describe here."
        )
    if draws.robust:
        yield "The draws were adjusted to the sandwich variance."
    if len(results.answers) > 1:
        learners = results.leading.question.estimand.learners
        yield "A doubly robust correction, with truncated weights, tested the models for bias."
        if learners != "glm":
            which = "regressions with products and gradient boosting"
            yield (
                "Its weights, and what the models left unexplained, were estimated by a cross-"
                f"fitted super learner of {which if learners == 'auto' else 'our own choice'}."
            )
        yield f"We report the {ANSWER_NAMES[next(iter(results.answers))]} answer first."
    if results.tipping_points is not None:
        yield "Sensitivity to hidden confounding was assessed with a confounding function."
    yield f"The software was bayes_gcost {contents.versions['bayes_gcost']}."
