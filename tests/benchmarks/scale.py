"""How time and memory grow with the size of the data. Each size runs in a process of its own."""

import resource
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import bayes_gcost as bg
from tests.benchmarks.timing import in_new_process, timed
from tests.cohorts import MODELS

MEMORY_CAP = 6 * 2**30


def peak_gigabytes():
    """From Linux's own count, which a new process does not inherit."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def growth(sizes, write, work):
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for size in sizes:
            write(size, Path(folder))
            seconds, note, memory = in_new_process(work, Path(folder))
            results.append((seconds, memory))
            print(f"  {size:,}: {seconds:.1f} s, {memory:.2f} GB. {note}", flush=True)
    print("  Time grew {:.1f}-fold, and memory {:.1f}-fold.".format(*np.divide(*results[::-1])))


def claims():
    def write(subjects, folder):
        bg.datasets.claims_cohort(subjects, seed=1).to_parquet(folder / "claims.parquet")

    growth((10_000, 100_000), write, analyse_claims)


def analyse_claims(folder):
    steps = {}
    steps["read"], model = timed(
        lambda: bg.CostModel.from_toml(MODELS / "claims.toml", folder / "claims.parquet")
    )
    steps["fit"], fit = timed(lambda: model.fit("laplace", seed=1, progress=False))
    steps["effect"], effect = timed(fit.effect)
    steps["checks"], table = timed(fit.check)
    steps["report"], _ = timed(lambda: fit.report(folder / "report.html"))
    note = ", ".join(f"{name} {seconds:.0f} s" for name, seconds in steps.items())
    note += f". {model.cohort['rows']:,} rows, {effect.paths} paths, "
    note += f"widening {effect._result.simulation.means.widening:.1%}"
    return (
        sum(steps.values()),
        f"{note}, failed checks: {list(table.query('not passed')['check'])}.",
        peak_gigabytes(),
    )


def records():
    def write(size, folder):
        rng = np.random.default_rng(1)
        subject, start = rng.integers(size // 100, size=size), rng.integers(1, 730, size)
        columns = {"id": subject, "start": start, "stop": start + rng.geometric(0.1, size)}
        columns |= {"cost": rng.lognormal(4, 1.5, size).round(2), "end": 300 + subject % 500}
        columns |= {"died": 1 * (subject % 7 == 0), "arm": subject % 2}
        pyarrow.csv.write_csv(pa.table(columns), folder / "records.csv")

    growth((1_000_000, 10_000_000), write, cut_records)


def cut_records(folder):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    seconds, result = timed(
        lambda: bg.intervals(folder / "records.csv", width=30, stop="stop", died="died")
    )
    return seconds, f"{len(result.panel):,} rows out.", peak_gigabytes()
