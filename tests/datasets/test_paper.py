import pytest

import bayes_gcost as bg

N = 300_000


def mean_cost(regime, **options):
    return (
        bg.datasets.paper_cohort(N, seed=1, censoring="none", regime=regime, **options)[
            "cost"
        ].sum()
        / N
    )


@pytest.mark.parametrize(
    ("family", "never", "always"),
    [
        ("normal", 66.63, 72.05),
        ("gamma", 66.52, 71.89),
        ("inverse_gaussian", 66.09, 71.22),
        ("mixed", 66.09, 72.05),
    ],
)
def test_intervening_gives_the_true_means(family, never, always):
    assert [mean_cost(regime, family=family) for regime in (0, 1)] == pytest.approx(
        [never, always], abs=0.15
    )


def test_the_null_has_no_effect():
    assert mean_cost(1, null=True) == mean_cost(0, null=True)


@pytest.mark.parametrize(
    ("censoring", "hazard"), [("random", 0.050), ("staggered", 0.047), ("dropout", 0.045)]
)
def test_each_mechanism_censors_about_5_percent_an_interval(censoring, hazard):
    data = bg.datasets.paper_cohort(N, seed=1, family="normal", censoring=censoring)
    at_risk = len(data.query("time < 6 and death == 0"))
    assert 1 - (data["time"] > 1).sum() / at_risk == pytest.approx(hazard, abs=0.002)
