"""What is imported when, and where compiled code is kept."""

import subprocess
import sys

import farflung as ff
from farflung._kernels import jit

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
    monkeypatch.setattr(jit, "_cache_folder", jit._cache_folder.__wrapped__)
    assert jit._cache_folder() is None
    assert jit.kernel(lambda number: number + 1)(1) == 2
