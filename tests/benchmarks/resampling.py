"""The bootstrap and the simulator, against pygformula, statsmodels and plain NumPy."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

import bayes_gcost as bg
from tests.benchmarks import plain
from tests.benchmarks.timing import show, timed
from tests.cohorts import MODELS, ROOT

REPLICATES, DRAWS = 100, 4000
PAPER, RAND = MODELS / "paper_normal.toml", MODELS / "rand_hie.toml"


def analysis(model_file, data, regimes=None, paths=None):
    """From the frame to the summary."""
    model = bg.CostModel.from_toml(model_file, data)
    fit = model.fit("bootstrap", replicates=REPLICATES, seed=1, progress=False)
    effect = fit.effect(regimes, paths=paths, check=False)
    effect.summary()
    return fit, effect


def error_of_one_draw(fit, effect):
    """The Monte Carlo error of a single draw's Δ, from simulating it again."""
    again = fit.effect(effect._result.question.given, seed=2, check=False)
    return float(np.sqrt(((again.delta - effect.delta)[..., 0] ** 2).mean() / 2))


def cases():
    """A name, the data, the model file, the plain regressions, and the plain simulator."""
    paper, rand = bg.datasets.paper_cohort(seed=1, family="normal"), bg.datasets.rand_hie()
    people = plain.rand_design(rand.query("time == 1"))
    yield "paper", paper, PAPER, list(plain.paper_regressions(paper)), plain.paper_delta
    yield (
        "RAND",
        rand,
        RAND,
        list(plain.rand_regressions(rand)),
        lambda p, rng: plain.rand_delta(p, people, rng),
    )


def against_statsmodels():
    for case in cases():
        bootstrap_both_ways(*case)


def against_algorithm_1():
    for name, data, model_file, _, delta in cases():
        simulate_both_ways(name, data, model_file, delta)


def bootstrap_both_ways(name, data, model_file, regressions, delta):
    rng, replicates = np.random.default_rng(1), range(REPLICATES + 1)
    ours, result = timed(lambda: analysis(model_file, data), 5)
    theirs, errors = timed(
        lambda: [delta(plain.refit(regressions, rng), rng)[1] for _ in replicates]
    )
    show(name, ours, theirs, f"Errors {error_of_one_draw(*result):.2g} and {np.mean(errors):.2g}.")


def simulate_both_ways(name, data, model_file, delta):
    """The plain side takes 100 of the draws, and its time is scaled up."""
    rng, model = np.random.default_rng(1), bg.CostModel.from_toml(model_file, data)
    fit = model.fit("laplace", draws=DRAWS, seed=1, progress=False)
    ours, effect = timed(lambda: fit.effect(check=False), 5)
    draws = [{k: v[i] for k, v in fit._fitted.draws.values.items()} for i in range(100)]
    theirs, errors = timed(lambda: [delta(each, rng)[1] for each in draws])
    note = f"Errors {error_of_one_draw(fit, effect):.2g} and {np.mean(errors):.2g}."
    show(name, ours, theirs * DRAWS / len(draws), f"{effect.paths} paths. {note}")


def against_pygformula():
    """Its estimate and two replicates are timed, and scaled up to 100."""
    environment = Path(os.environ.get("PYGFORMULA_VENV", ROOT / ".venv-pygformula"))
    python = environment / "bin" / "python"
    if not python.exists():
        subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    subprocess.run([python, "-m", "pip", "install", "--quiet", "pygformula==1.2.0"], check=True)
    data = bg.datasets.paper_cohort(seed=1, family="normal")
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(f"{folder}/cohort.csv", index=False)
        command = [
            python,
            Path(__file__).with_name("run_pygformula.py"),
            f"{folder}/cohort.csv",
            "2",
        ]
        each = float(
            subprocess.run(
                command, check=True, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
            ).stdout
        )
    regimes = {"never": 0, "always": 1, "natural": "natural"}
    ours, result = timed(lambda: analysis(PAPER, data, regimes), 5)
    show(
        "paper",
        ours,
        each * (REPLICATES + 1),
        f"{result[1].paths} paths. Error {error_of_one_draw(*result):.2g}.",
    )
    ours, _ = timed(lambda: analysis(PAPER, data, regimes, plain.PATHS))
    show("at 100,000 paths on both sides", ours, each * (REPLICATES + 1))
