"""Sample the posterior with nutpie. It factorises, so each part is sampled on its own."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any
from zlib import crc32

import numpy as np
import nutpie
from nutpie.compiled_pyfunc import from_pyfunc

from bayes_gcost.arrays import Array
from bayes_gcost.errors import FitError
from bayes_gcost.inference.draws import Draws
from bayes_gcost.inference.target import Target
from bayes_gcost.runtime.progress import Meter
from bayes_gcost.runtime.streams import Stream, generator
from bayes_gcost.runtime.workers import usable_cores
from bayes_gcost.system.newton import mode_of
from bayes_gcost.system.regression import Regression
from bayes_gcost.system.system import Part, System

# Each statistic of the sampler, and how those of the parts make that of the whole.
STATISTICS: dict[str, Callable[..., Array]] = {
    "diverging": np.any, "energy": np.sum, "depth": np.max, "n_steps": np.sum,
    "step_size": np.min, "mean_tree_accept": np.mean, "logp": np.sum,
}  # fmt: skip
USUAL_ACCEPT, CAREFUL = 0.8, (0.95, 0.995)  # a part that diverges is tried with smaller steps
START_SPREAD = 1.5  # in standard errors: wider than the posterior, so that R-hat means something
FIXED_CELLS = 100_000  # a gradient's fixed cost, in cells of a design matrix
THREAD_CELLS = 200_000  # below this, chains on threads would only wait for the interpreter


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    target_accept: float


def nuts(system: System, settings: Settings, seed: int, cores: int | None, progress: bool) -> Draws:
    cells = {
        part: 0 if part.family.least_squares else int(part.rows.sum()) * part.coefficients
        for part in system.parts
    }
    steps = settings.chains * (settings.draws + settings.tune)
    values, statistics = {}, []
    with Meter("Sampling", steps * sum(n + FIXED_CELLS for n in cells.values()), progress) as meter:
        for part in system.parts:
            regression = Regression.of(system, part)
            target = Target(regression, *mode_of(system, part, regression))
            threads = 1 if cells[part] < THREAD_CELLS else cores or usable_cores()
            trace = _sample(part, target, settings, seed, threads, meter, cells[part] + FIXED_CELLS)
            for accept in CAREFUL if settings.target_accept >= USUAL_ACCEPT else ():
                if accept > settings.target_accept and trace.sample_stats["diverging"].any():
                    careful = replace(settings, target_accept=accept)
                    trace = _sample(part, target, careful, seed, threads, meter, 0)
            whitened = trace.posterior["whitened"].to_numpy().reshape(-1, len(target.mode))
            values[part.name] = part.to_user(target.mode + whitened @ target.root.T)
            statistics.append({name: trace.sample_stats[name].to_numpy() for name in STATISTICS})
    whole = {
        name: combine([each[name] for each in statistics], axis=0)
        for name, combine in STATISTICS.items()
    }
    diagnostics = {"divergences": int(whole["diverging"].sum())}
    return Draws.posterior(
        "nuts", seed, settings.chains, values, sample_stats=whole, diagnostics=diagnostics
    )


def _sample(
    part: Part, target: Target, settings: Settings, seed: int, threads: int, meter: Meter, cost: int
) -> Any:
    size, drawn = len(target.mode), list[None]()

    def keep(whitened: Array) -> dict[str, Array]:
        drawn.append(None)
        return {"whitened": whitened.copy()}

    compiled = from_pyfunc(
        size, lambda: target, lambda *seeds: keep, [np.dtype(float)], [(size,)], ["whitened"],
        make_initial_point_fn=lambda key: np.random.default_rng(key).normal(0, START_SPREAD, size),
    )  # fmt: skip
    sampler = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=threads,
        target_accept=settings.target_accept,
        seed=int(generator(seed, Stream.SAMPLER, crc32(part.name.encode())).integers(2**31)),
        save_warmup=False,
        progress_bar=False,
        blocking=False,  # when blocking, nutpie answers Ctrl-C with a partial trace
    )
    counted: int = 0
    try:
        while True:
            try:
                return sampler.wait(timeout=0.5)
            except TimeoutError:
                pass
            finally:
                meter.advance(cost * (len(drawn) - counted))
                counted = len(drawn)
    except KeyboardInterrupt:
        sampler.cancel()
        raise
    except (RuntimeError, ValueError) as error:
        raise FitError(f"NUTS failed for {part.title}: {error}. Shorten its formula.") from error
