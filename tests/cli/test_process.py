"""The command as a process of its own."""

import os
import subprocess
import sys

import farflung as ff

LINGERING = """
import threading, typer
from farflung.cli.process import run

app = typer.Typer()

@app.command()
def linger():
    threading.Thread(target=threading.Event().wait).start()
    print("the result", end="")
    raise typer.Exit(1)

run(app)
"""


def python(*arguments, **environment):
    command, env = [sys.executable, *arguments], os.environ | environment
    return subprocess.run(command, capture_output=True, text=True, timeout=120, env=env)


def test_help_has_examples_and_loads_no_numpy():
    done = python("-X", "importtime", "-m", "farflung", "solve", "--help")
    assert done.returncode == 0
    assert "Examples" in done.stdout
    assert "numpy" not in done.stderr


def test_version_lists_the_solvers():
    lines = python("-m", "farflung", "--version").stdout.splitlines()
    assert lines[0] == f"farflung {ff.__version__}"
    assert {"highspy", "pyomo", "pulp"} <= {line.split()[0] for line in lines}


def test_a_lingering_thread_does_not_hold_the_exit():
    done = python("-c", LINGERING)
    assert (done.returncode, done.stdout) == (1, "the result")


def test_a_pipe_gets_plain_text_in_any_encoding(tmp_path):
    (path := tmp_path / "in.csv").write_text("name,x,y\n東京,0,0\nb,3,4\n", encoding="utf-8")
    done = python(
        "-m", "farflung", "evaluate", path, "--select", "東京,b", PYTHONIOENCODING="ascii"
    )
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.startswith("feasible: 2 of 2 sites, maxminmin = 5\n")
    assert "\x1b" not in done.stdout
