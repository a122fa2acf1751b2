"""Sample the PyMC model with nutpie."""

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_gcost.errors import FitError
from bayes_gcost.inference.condensed import Condensed
from bayes_gcost.inference.draws import Draws
from bayes_gcost.runtime.progress import waiting
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.system.system import System

STATISTICS = ("diverging", "energy", "depth", "n_steps", "step_size", "mean_tree_accept", "logp")
START_SPREAD = 1.5  # in standard errors: wider than the posterior, so that R-hat means something


def nuts(
    system: System,
    draws: int,
    tune: int,
    chains: int,
    target_accept: float,
    seed: int,
    cores: int | None,
    progress: bool,
) -> Draws:
    with waiting("Compiling the model", progress):
        posterior = Condensed(system)
    size = posterior.size
    target = from_pyfunc(
        size,
        lambda: posterior,
        lambda *seeds: lambda whitened: {"whitened": whitened.copy()},
        [np.dtype(float)],
        [(size,)],
        ["whitened"],
        make_initial_point_fn=lambda key: np.random.default_rng(key).normal(0, START_SPREAD, size),
    )
    sampler = nutpie.sample(
        target,
        draws=draws,
        tune=tune,
        chains=chains,
        cores=cores,
        target_accept=target_accept,
        seed=int(generator(seed, Stream.SAMPLER).integers(2**31)),
        save_warmup=False,
        progress_bar=progress,
        blocking=False,  # when blocking, nutpie answers Ctrl-C with a partial trace
    )
    try:
        trace = sampler.wait()
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except (RuntimeError, ValueError) as error:
        raise FitError(
            f'NUTS failed: {error}. Shorten the formulas, or try link = "log".'
        ) from error

    whitened = trace.posterior["whitened"].to_numpy().reshape(-1, size)
    values = posterior.in_user_units(whitened)
    statistics = {name: trace.sample_stats[name].to_numpy() for name in STATISTICS}
    diagnostics = {"divergences": int(statistics["diverging"].sum())}
    return Draws.posterior(
        "nuts", seed, chains, values, sample_stats=statistics, diagnostics=diagnostics
    )
