import os
import statistics
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context


def timed(work, repeats=1):
    """The median seconds, and the last result. With repeats, a first run warms up imports."""
    seconds = []
    for _ in range(repeats + (repeats > 1)):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return statistics.median(seconds[-repeats:]), result


def in_new_process(function, *arguments, **environment):
    with ProcessPoolExecutor(1, get_context("spawn"), _prepare, (environment,)) as pool:
        return pool.submit(function, *arguments).result()


def _prepare(environment):
    warnings.simplefilter("ignore")
    os.environ.update(environment)


def show(what, ours, theirs, note=""):
    print(
        f"  {what}: {ours:.3g} s against {theirs:,.4g} s, {theirs / ours:,.1f}×. {note}", flush=True
    )
