"""What is imported when, and where compiled code is kept."""

import os
import subprocess
import sys
from pathlib import Path

import numba

import farflung as ff
from farflung.core.kernels import assistant, jit

SOLVE = (
    "ff.solve(ff.Problem(ff.Sites.from_points([[0,0],[1,0],[9,0],[0,9],[1,1]]), 3, o), method=m)"
)


def modules_after(script):
    command = [sys.executable, "-c", f"import sys, farflung as ff\n{script}\nprint(*sys.modules)"]
    return set(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split())


def test_importing_loads_nothing_heavy():
    assert not modules_after("import farflung.cli") & {"numpy", "numba", "pandas", "pyomo"}


def test_the_native_route_loads_no_mip_library():
    script = f"m = 'native'\nfor o in ('maxminmin', 'maxsummin', 'maxminsum', 'maxsumsum'): {SOLVE}"
    assert not modules_after(script) & {"highspy", "pulp", "pyomo"}


def test_auto_works_without_highs():
    script = f"sys.modules['highspy'] = None; m, o = 'auto', 'maxminmin'; assert {SOLVE}.value == 9"
    assert "pyomo" not in modules_after(script)


def test_every_public_name_loads():
    assert all(getattr(ff, name) is not None for name in ff.__all__)


def test_kernels_run_where_nothing_can_be_written(monkeypatch):
    def refuse(*_, **__):
        raise PermissionError

    monkeypatch.setattr(jit.tempfile, "TemporaryFile", refuse)
    monkeypatch.setattr(jit, "cache_folder", jit.cache_folder.__wrapped__)
    assert jit.cache_folder() is None
    assert jit.kernel(lambda number: number + 1)(1) == 2


def test_a_second_process_helps_only_when_there_is_compiling_to_do(monkeypatch, tmp_path):
    (tmp_path / "errand.py").write_text("def leave_a_mark(): open('mark', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(os, "cpu_count", lambda: 2)
    from errand import leave_a_mark

    with assistant.compiling_beside(leave_a_mark):
        pass
    assert not Path("mark").exists()
    with assistant.compiling_beside(leave_a_mark):
        numba.njit(lambda: 1)()
    assert Path("mark").exists()
