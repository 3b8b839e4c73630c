import signal
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

import epichoice as ec


def test_run_prints_strict_json(cli):
    printed = cli("run", "sis-protection", "--set", "eps=0.01", "--at", "50,100", "--json").json
    assert printed["time"] == [50, 100]
    assert printed["values"]["I"] == approx([0.0651893546, 0.2491949157], abs=1e-8)


def test_run_prints_a_short_table_and_writes_files(cli):
    outcome = cli("run", "sir", "--until", 50, "--out", "a.csv", "--plot", "a.png")
    lines = outcome.out.splitlines()
    assert lines[0].split() == ["time", "S", "I", "R"] and len(lines) == 14
    assert lines[1].split() == ["0", "0.99", "0.01", "0"]
    assert sorted(path.name for path in Path().iterdir()) == ["a.csv", "a.csv.json", "a.png"]
    assert ec.open_result("a.csv").equals(ec.run(ec.load("sir"), 50))


def test_warnings_go_to_stderr(cli, write):
    outcome = cli("run", write('expressions.r = "1 / x"\nvariables.x.rate = 1'), "--json")
    assert outcome.json["values"]["r"][0] is None
    assert "warning: r has no finite value" in outcome.err


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("run sir --init Infectd=0.1", "no state 'Infectd'. Did you mean 'I'?"),
        ("run sir --set I=0.1", "--init"),
        ("run sir --set beta", "NAME=VALUE"),
        ("run sir --set beta=-1", "out of bounds"),
        ("run sir --set beta=abc", "a number belongs here"),
        ("run sir --init I=1.5", "more than 1"),
        ("run sis-protection --init z_S=1.5", "more than 1"),
        ("run sis-protection --preset fig22-E1", "Did you mean 'fig2-E1'?"),
        ("run sis-protectoin", "Did you mean 'sis-protection'?"),
        ("run missing.toml", "no file missing.toml"),
        ("run .", "cannot read"),
        ("run sir --at 1;2", "between commas"),
        ("run sir --until soon", "--until"),
        ("run sir --out a.xls", ".csv, .nc"),
        ("run sir --out a.csv --plot nowhere/a.png", "no folder nowhere"),
        ("run sir --out a.csv --plot a.png --phase I", "two names"),
        ("run sir --only i", "Did you mean 'I'?"),
        ("run sir --rtol 0", "rtol"),
        ("new a --from sirs", "Did you mean"),
    ],
)
def test_bad_input_exits_with_2_and_writes_nothing(arguments, said, cli):
    outcome = cli(*arguments.split())
    assert (outcome.code, outcome.out) == (2, "") and said in outcome.err
    assert not list(Path().iterdir())


def test_a_failed_run_exits_with_1_and_keeps_the_old_output(cli, write):
    old = write("kept", "a.csv")
    outcome = cli(
        "run", write('variables.x = { initial = 1, rate = "x^2" }'), "--out", old, "--json"
    )
    assert (outcome.code, outcome.out, old.read_text()) == (1, "", "kept")
    assert "failed at t = 1: x grows without bound" in outcome.err


def test_the_starter_file_runs_and_is_never_overwritten(cli):
    assert cli("new", "mine").code == 0
    assert cli("run", "mine.toml", "--json").json["values"]["cases"][-1] > 0.5
    assert "already exists" in cli("new", "mine.toml").err


def test_the_starter_files_commented_features_work(cli):
    text = (
        ec.new("mine")
        .read_text()
        .replace("\ncost = { value = 0.5, min", "\nold = { value = 0.5, min")
    )
    for start in ("cost =", "[variables]", "fatigue", "[events", "when", "set =", "once"):
        text = text.replace(f"\n# {start}", f"\n{start}")
    Path("mine.toml").write_text(text)
    assert {"fatigue", "cost"} < cli("run", "mine.toml", "--json").json["values"].keys()


def test_a_copy_of_a_catalogue_model_gives_the_same_run(cli):
    cli("new", "copy.toml", "--from", "sis-imitation")
    assert cli("run", "copy.toml", "--json").json == cli("run", "sis-imitation", "--json").json


def test_models_and_show(cli):
    assert "seirs-distancing" in cli("models").out
    assert len(cli("models", "--json").json["models"]) == len(ec.models())
    assert "z_I' = z_I*(1 - z_I)*(c_IP - c_IU)/eps" in cli("show", "sis-protection").out
    assert cli("show", "sir", "--latex").out.startswith(r"\begin{align*}")
    cli("show", "sir", "--set", "beta=2", "--out", "fast.toml")
    assert ec.load("fast.toml").parameters["beta"] == 2


def test_help_loads_nothing_heavy():
    code = "import sys, epichoice.cli; print({'numpy', 'sympy', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_a_long_run_shows_progress_and_stops_on_ctrl_c(tmp_path):
    arguments = "run sis-imitation --preset fig2c --until 1e9 --max-steps 9999999999 --out a.csv"
    with subprocess.Popen(
        [sys.executable, "-m", "epichoice", *arguments.split()],
        stderr=subprocess.PIPE,
        text=True,
        cwd=tmp_path,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        assert any("running: t = " in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 130 and not list(tmp_path.iterdir())
