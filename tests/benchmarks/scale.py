"""The time and memory of cutting records and claims. Each size runs in a process of its own."""

import resource
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import bayes_gcost as bg
from tests.benchmarks.timing import in_new_process, timed

MEMORY_CAP = 6 * 2**30
CLAIMS = """
width = 30
subjects = { file = "people.csv", index = 2020-01-01, end = "end", death = "death" }
costs = [{ name = "all", file = "claims.csv", start = "start", stop = "stop", amount = "cost" }]
[[exposures]]
name = "drug"
file = "claims.csv"
date = "start"
days = "days"
code = "code"
codes = ["10"]
[[conditions]]
name = "ill"
file = "claims.csv"
date = "start"
code = "code"
codes = ["1234"]
"""


def peak_gigabytes():
    """From Linux's own count, which a new process does not inherit."""
    status = Path("/proc/self/status").read_text()
    return int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9


def records():
    for size in (1_000_000, 10_000_000):
        with tempfile.TemporaryDirectory() as name:
            write(size, Path(name))
            sides = [in_new_process(work, Path(name)) for work in (cut_records, cut_claims)]
        for what, (seconds, rows, memory) in zip(("intervals", "panel"), sides, strict=True):
            print(f"  {what}, {size:,} lines: {seconds:.1f} s, {memory:.2f} GB, {rows:,} rows out.")
        print(f"  panel takes {sides[1][0] / sides[0][0]:.1f} times as long.", flush=True)


def write(size, folder):
    """The same charges as records with day numbers, and as claims with dates and codes."""
    rng, day = np.random.default_rng(1), np.datetime64("2019-12-31")
    subject, start = rng.integers(size // 100, size=size), rng.integers(1, 730, size)
    stop, cost = start + rng.geometric(0.1, size), rng.lognormal(4, 1.5, size).round(2)
    columns = {
        "id": subject,
        "start": start,
        "stop": stop,
        "cost": cost,
        "end": 300 + subject % 500,
    }
    columns |= {"died": 1 * (subject % 7 == 0), "arm": subject % 2}
    pyarrow.csv.write_csv(pa.table(columns), folder / "records.csv")
    columns = {"id": subject, "start": day + start, "stop": day + stop, "cost": cost}
    columns |= {"days": rng.choice([30, 90], size), "code": rng.integers(10_000, 20_000, size)}
    pyarrow.csv.write_csv(pa.table(columns), folder / "claims.csv")
    people = np.arange(size // 100)
    end = day + 300 + people % 500
    columns = {
        "id": people,
        "end": end,
        "death": pa.array(end, mask=people % 7 > 0),
        "arm": people % 2,
    }
    pyarrow.csv.write_csv(pa.table(columns), folder / "people.csv")
    (folder / "claims.toml").write_text(CLAIMS)


def cut_records(folder):
    return capped(lambda: bg.intervals(folder / "records.csv", width=30, stop="stop", died="died"))


def cut_claims(folder):
    return capped(lambda: bg.panel(folder / "claims.toml"))


def capped(work):
    resource.setrlimit(resource.RLIMIT_DATA, (MEMORY_CAP, MEMORY_CAP))
    seconds, result = timed(work)
    return seconds, len(result.panel), peak_gigabytes()
