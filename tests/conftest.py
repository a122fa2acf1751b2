import os
import warnings
from pathlib import Path

import pytest
from hypothesis import settings

import bayes_gcost as bg
from tests.cohorts import MODELS

os.environ["MPLBACKEND"] = "Agg"
settings.register_profile("seeded", derandomize=True, max_examples=40, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _quiet():
    """Tests of warnings ask for them with pytest.warns; small fits give many others."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bg.BayesGcostWarning)
        yield


@pytest.fixture
def cohort():
    return bg.datasets.paper_cohort(300, seed=1)


@pytest.fixture(scope="session")
def paper_model():
    return bg.CostModel.from_toml(MODELS / "paper_gamma.toml", bg.datasets.paper_cohort(seed=1))


@pytest.fixture(scope="session")
def paper_fit(paper_model):
    return paper_model.fit("laplace", seed=1)


@pytest.fixture(scope="session")
def nuts_fit(paper_model):
    return paper_model.fit(seed=1, progress=False)


@pytest.fixture(scope="session")
def rand():
    return bg.datasets.rand_hie()


@pytest.fixture(scope="session")
def outside():
    """The folder of public data sets that are not ours to ship: see docs/architecture.md."""
    if not os.environ.get("GCOST_OUTSIDE_DATA"):
        pytest.skip("set GCOST_OUTSIDE_DATA to the folder of outside data")
    return Path(os.environ["GCOST_OUTSIDE_DATA"])


@pytest.fixture
def run(capsys):
    """Run the command, and return its exit status, output and error text."""
    from bayes_gcost.cli import main

    def command(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return stop.value.code, *capsys.readouterr()

    return command
