import json
import signal
import subprocess
import sys

import pandas as pd
import pytest

import bayes_gcost as bg
from tests.cohorts import MODELS
from tests.report.test_word import paragraphs

E_KEYS = {"estimate", "sd", "lower", "upper", "mcse"}


@pytest.fixture
def analysis(run, tmp_path):
    assert run("simulate", "--out", tmp_path / "cohort.csv", "--n", 400, "--seed", 1)[0] == 0
    return [tmp_path / "cohort.csv", "--model", MODELS / "paper_gamma.toml", "--seed", 1]


@pytest.mark.slow
def test_the_demo_prints_delta_beside_the_truth(run):
    status, out, _ = run("demo")
    estimate, sd, *_, truth = map(
        float, next(line for line in out.splitlines() if line.startswith("delta")).split()[2:]
    )
    assert status == 0
    assert truth == pytest.approx(5.37, abs=0.05)
    assert estimate == pytest.approx(truth, abs=3 * sd)


def test_fit_prints_the_numbers_of_the_library_as_json(run, analysis):
    status, out, _ = run(
        "fit", *analysis, "--method", "bootstrap", "--replicates", 80, "--json", "--null", 5
    )
    result = json.loads(out)
    model = bg.CostModel.from_toml(analysis[2], bg.datasets.paper_cohort(400, seed=1))
    expected = (
        model.fit("bootstrap", replicates=80, seed=1).effect().summary().loc["delta", "always"]
    )
    assert status == 0
    assert [result[key] for key in ("method", "subjects", "horizon", "level", "reference")] == [
        "bootstrap",
        400,
        6,
        0.95,
        "never",
    ]
    assert {key: result["delta"]["always"][key] for key in E_KEYS} == pytest.approx(
        expected[list(E_KEYS)].to_dict()
    )
    assert set(result["cost"]["never"]) >= E_KEYS and isinstance(result["warnings"], list)
    assert result["wald_test"]["always"]["null"] == 5


@pytest.mark.slow
def test_fit_writes_its_folder_and_report_rebuilds_the_page(run, analysis, tmp_path):
    model = tmp_path / "model.toml"
    model.write_text(analysis[2].read_text().replace("always =", '"=1+1" ='))
    out = tmp_path / "new" / "result"
    status, printed, _ = run(
        "fit", analysis[0], "--model", model, "--method", "laplace", "--robust", "--out", out
    )
    assert status == 0 and "sandwich-adjusted" in printed
    assert set(pd.read_csv(out / "summary.csv")["regime"]) == {"never", "'=1+1"}
    assert run("report", out / "fit.nc", "--out", tmp_path / "again.html")[0] == 0
    assert (tmp_path / "again.html").read_text() == (out / "report.html").read_text()
    assert run("report", out / "fit.nc", "--out", tmp_path / "again.docx")[0] == 0
    assert paragraphs(tmp_path / "again.docx") == paragraphs(out / "report.docx")


def test_the_folder_is_checked_before_sampling_and_the_fit_saved_before_the_report(
    run, analysis, tmp_path, monkeypatch
):
    def fail(*arguments, **options):
        raise bg.FitError("It failed.")

    monkeypatch.setattr(bg.Fit, "report", fail)
    assert run("fit", *analysis, "--method", "laplace", "--out", tmp_path / "result")[0] == 1
    assert bg.load(tmp_path / "result" / "fit.nc").method == "laplace"
    monkeypatch.setattr(bg.CostModel, "fit", fail)
    status, _, error = run("fit", *analysis, "--out", analysis[0] / "inside a file")
    assert status == 2 and "Cannot write" in error


def test_compare_gives_every_estimator(run, analysis, tmp_path):
    settings = ["--method", "laplace", "--replicates", 60]
    result = json.loads(run("compare", *analysis, *settings, "--json")[1])
    assert all(
        set(result["delta"]["always"][name]) >= E_KEYS
        for name in ("posterior", "bootstrap", "lin", "li")
    )
    out = run("compare", *analysis, *settings, "--out", tmp_path)[1]
    assert result["verdict"] in out and "intent to treat" in out
    assert (tmp_path / "forest.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("name", ["cohort.parquet", "cohort.xlsx", "cohort.tsv.gz"])
def test_simulate_writes_what_the_ending_says(run, tmp_path, name):
    run(
        "simulate",
        "--out",
        tmp_path / name,
        "--n",
        50,
        "--seed",
        1,
        "--family",
        "normal",
        "--censoring",
        "random",
    )
    read = {"parquet": pd.read_parquet, "xlsx": pd.read_excel, "gz": pd.read_table}[
        name.split(".")[-1]
    ]
    pd.testing.assert_frame_equal(
        read(tmp_path / name), bg.datasets.paper_cohort(50, 1, family="normal", censoring="random")
    )


@pytest.mark.parametrize(
    "arguments",
    [
        ["fit", "absent.csv", "--model", MODELS / "paper_gamma.toml"],
        ["fit", MODELS, "--model", "absent.toml"],
        ["report", MODELS / "claims.toml", "--out", "report.html"],
        ["simulate", "--out", "cohort.csv", "--family", "gama"],
        ["study", "censorng"],
        ["fit"],
    ],
)
def test_bad_input_exits_with_2_and_a_message(run, arguments, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, error = run(*arguments)
    assert (status, out) == (2, "")
    assert "Error" in error and "Traceback" not in error


@pytest.mark.slow
def test_help_errors_and_the_bootstrap_load_neither_pymc_nor_matplotlib(analysis):
    commands = [
        ["--help"],
        ["fit", "absent.csv", *analysis[1:]],
        ["fit", *analysis, "--method", "bootstrap", "--replicates", 50],
    ]
    script = f"""
import sys
from bayes_gcost.cli import main
for arguments in {[list(map(str, each)) for each in commands]}:
    try:
        main(arguments)
    except SystemExit as stop:
        heavy = [name for name in ("pymc", "pytensor", "matplotlib") if name in sys.modules]
        print("status", stop.code, heavy)
"""
    out = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, check=True
    ).stdout
    assert [line for line in out.splitlines() if line.startswith("status")] == [
        "status 0 []",
        "status 2 []",
        "status 0 []",
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
@pytest.mark.parametrize(
    "settings",
    [
        ["--method", "bootstrap", "--replicates", "100000"],
        pytest.param(["--draws", "25000"], marks=pytest.mark.slow),
    ],
)
@pytest.mark.slow
def test_ctrl_c_stops_long_work_cleanly(analysis, settings):
    script = """
import os, signal, sys, threading
import nutpie
from bayes_gcost.cli import main
from bayes_gcost.runtime.workers import Workers

def interrupting(function):
    def started(*arguments, **options):
        threading.Timer(0.3, os.kill, (os.getpid(), signal.SIGINT)).start()
        return function(*arguments, **options)
    return started

signal.signal(signal.SIGINT, signal.default_int_handler)
nutpie.sample, Workers.map = interrupting(nutpie.sample), interrupting(Workers.map)
main(sys.argv[1:])
"""
    command = [sys.executable, "-c", script, "fit", *map(str, analysis), *settings]
    done = subprocess.run(command, capture_output=True, text=True, timeout=240)
    assert (done.returncode, done.stdout) == (128 + signal.SIGINT, "")
    assert "Traceback" not in done.stderr


@pytest.mark.slow
def test_a_model_file_asks_for_subgroups_and_cost_effectiveness(run, tmp_path):
    bg.datasets.claims_cohort(300, seed=1, months=3).to_csv(tmp_path / "claims.csv")
    model = tmp_path / "model.toml"
    model.write_text((MODELS / "claims.toml").read_text() + '[subgroups]\nolder = "age > 70"')
    settings = ["--method", "laplace", "--draws", 50, "--seed", 1, "--json", "--out", tmp_path]
    result = json.loads(run("fit", tmp_path / "claims.csv", "--model", model, *settings)[1])
    gain, price = (result[name]["always"]["estimate"] for name in ("qaly_difference", "delta"))
    assert result["net_benefit"]["always"]["estimate"] == pytest.approx(100_000 * gain - price)
    assert set(result["subgroups"]["older"]["delta"]) == {"when_severe", "always"}
    costs = pd.read_csv(tmp_path / "bcea_cost.csv")
    assert (costs["always"] - costs["never"]).mean() == pytest.approx(price)
    page = (tmp_path / "report.html").read_text()
    for part in (
        "discounted at 3% a year",
        "older",
        "ICER",
        "100,000 for each QALY",
        "changes the treatment",
    ):
        assert part in page
