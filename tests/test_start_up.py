"""What is imported when, and where compiled code is kept."""

import ctypes
import importlib
import os
import shutil
import subprocess
import sys
import threading
import time
from graphlib import TopologicalSorter
from pathlib import Path
from typing import NamedTuple
from unittest.mock import Mock

import grimp
import numba
import pytest

import farflung as ff
from farflung.cli.rehearsals import REHEARSALS
from farflung.core import tolerances
from farflung.core.kernels import bits, jit
from farflung.heuristics.tabu import general_kernel, one_spread_kernel
from farflung.solvers.maxminmin import clique_cover
from farflung.solvers.maxsumsum import concave, exchange, pisinger

SOLVE = (
    "ff.solve(ff.Problem(ff.Sites.from_points([[0,0],[1,0],[9,0],[0,9],[1,1]]), 3, o), method=m)"
)


def modules_after(script):
    command = [sys.executable, "-c", f"import sys, farflung as ff\n{script}\nprint(*sys.modules)"]
    return set(subprocess.run(command, check=True, capture_output=True, text=True).stdout.split())


def test_importing_loads_nothing_heavy():
    assert not modules_after("import farflung.cli") & {"numpy", "numba", "pandas", "pyomo"}


def test_no_modules_import_each_other_in_a_circle():
    """Imports inside functions count too."""
    graph = grimp.build_graph("farflung", exclude_type_checking_imports=True, cache_dir=None)
    imports = {module: graph.find_modules_directly_imported_by(module) for module in graph.modules}
    TopologicalSorter(imports).prepare()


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


DAMAGE = {
    "cut short": lambda data: data[: len(data) // 2],
    "emptied": lambda data: b"",
    "zeroed within": lambda data: data[:200] + bytes(len(data[200:900])) + data[900:],
}


@pytest.fixture
def new_kernel(monkeypatch, tmp_path):
    """Makes the same kernel anew, as each process does, with a cache of the test's own."""

    def successor(number):
        return number + 1

    monkeypatch.setattr(jit, "cache_folder", lambda: str(tmp_path))
    return lambda: jit.kernel(successor)


@pytest.mark.parametrize("damage", DAMAGE)
@pytest.mark.parametrize("files", ["*.nbc", "*.nbi"])
def test_a_damaged_cache_heals(new_kernel, files, damage, tmp_path):
    new_kernel()(1)
    (file,) = tmp_path.rglob(files)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    for cached in (False, True):
        assert (successor := new_kernel())(1) == 2
        assert bool(successor.stats.cache_hits) == cached


def test_kernels_run_when_the_cache_stops_taking_files(new_kernel, monkeypatch, tmp_path):
    with monkeypatch.context() as full_disk:
        full_disk.setattr(os, "replace", Mock(side_effect=OSError("No space left on device")))
        assert new_kernel()(1) == 2
    before, (folder,) = new_kernel(), tmp_path.iterdir()
    shutil.rmtree(folder)
    folder.touch()
    after = new_kernel()
    assert before(1) == after(1) == 2
    assert after.stats.cache_path is None, "another folder would not be named for the fingerprint"


CTRL_C_AT_EACH_COMPILATION = """
import numba.core.event, numpy as np, farflung as ff

class CtrlC(numba.core.event.Listener):
    def on_start(self, _):
        presses.append(1)
        raise KeyboardInterrupt
    def on_end(self, _): ...

numba.core.event.register("numba:compile", CtrlC())
places = [0, 1, 2, 3, 11, 12, 19, 20]
sites = ff.Sites.from_matrix(np.abs(np.subtract.outer(places, places)), attributes={"c": places})
for problem, options, greedy in [
    (ff.Problem(sites, 3), {}, (0, 4, 7)),
    (ff.Problem(sites, 3), {"method": "mip"}, (0, 4, 7)),
    (ff.Problem(sites, 3), {"start": [1, 2, 3]}, (1, 2, 3)),
    (ff.Problem(sites, 3, required=[2]), {}, (2, 4, 7)),
    (ff.Problem(sites, 3, "maxsummin"), {}, (0, 4, 7)),
    (ff.Problem(sites, 3, ["maxminmin", ff.Total("c")]), {}, (0, 4, 7)),
    (ff.Problem(sites, 3, "maxsumsum", min_separation="max"), {}, (0, 4, 7)),
    (ff.Problem(sites, None, ff.Total("c"), min_separation=8), {}, (3, 5, 7)),
]:
    presses = []
    result = ff.solve(problem, **options)
    assert (result.status, result.stop_reason) == ("feasible", "interrupted"), result
    assert (result.selected, presses) == (greedy, [1]), (result, presses)
    assert result.bound >= result.value
"""


def test_ctrl_c_during_the_first_compilation_gives_a_greedy_selection(tmp_path):
    command = [sys.executable, "-c", CTRL_C_AT_EACH_COMPILATION]
    subprocess.run(command, check=True, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)})


def test_ctrl_c_is_not_lost_in_a_callback_from_the_compiler(new_kernel, monkeypatch):
    def callback():
        raise KeyboardInterrupt

    successor, again, hook = new_kernel(), threading.Event(), sys.unraisablehook
    monkeypatch.setattr(jit._thread, "interrupt_main", again.set)
    successor._cache.load_overload = lambda *_: ctypes.CFUNCTYPE(None)(callback)()
    successor(1)
    assert again.wait(60)
    assert sys.unraisablehook is hook


def test_the_clock_stands_still_while_a_kernel_loads(new_kernel, monkeypatch):
    new_kernel()(1)
    successor, still = new_kernel(), []
    load = successor._cache.load_overload

    def watched(*arguments):
        still.append(jit.working_time() == jit.working_time())
        return load(*arguments)

    monkeypatch.setattr(successor._cache, "load_overload", watched)
    assert (successor(1), still) == (2, [True])
    assert successor.stats.cache_hits


def test_a_sweep_imports_nothing_on_a_scenarios_time():
    modules_after("""
import cloudpickle
from farflung.studies.scenario import Scenario, run_scenario
problem = ff.Problem(ff.generate("GEO", 12), 3)
run_scenario("", cloudpickle.dumps(Scenario(problem, method="interchange")))
timer, late = sys.modules["farflung.core.kernels.jit"]._timer, []
sys.addaudithook(lambda event, of: event == "import" and not timer.depth and late.append(of[0]))
for options in (
    {}, {"method": "mip", "start": "none"}, {"edit": id}, {"edit": id, "layer": "pulp"}
):
    assert run_scenario("", cloudpickle.dumps(Scenario(problem, **options)))["status"] == "optimal"
assert not late, late
""")


HOLDER = """
import fcntl, sys
fcntl.lockf(file := open(sys.argv[1], "wb"), fcntl.LOCK_EX)
print(flush=True)
sys.stdin.read()
"""


@pytest.mark.skipif(sys.platform == "win32", reason="there each process compiles for itself")
@pytest.mark.parametrize("other", ["finishes", "dies", "hangs"])
def test_a_process_waits_for_a_kernel_that_another_is_compiling(other, new_kernel, monkeypatch):
    ours, theirs, naps = new_kernel(), new_kernel(), []

    def nap(_):
        naps.append(jit.working_time() == jit.working_time())
        monkeypatch.setattr(jit, "_LONGEST_WAIT", 0 if other != "dies" else 180)
        if other == "finishes":
            theirs(1)
        elif other == "dies":
            holder.kill()
            holder.wait()

    command = [sys.executable, "-c", HOLDER, Path(ours.stats.cache_path, "lock")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        monkeypatch.setattr(jit, "time", Mock(wraps=time, sleep=nap))
        assert ours(1) == 2
        assert new_kernel()(1) == 2  # what is in the cache takes no lock
    assert naps == [True], "one wait, in which the solver's clock stands still"
    assert bool(ours.stats.cache_hits) == (other == "finishes")
    assert jit._timer.depth == 0


def test_each_kernel_is_cached_under_all_that_it_uses():
    """This fails for a kernel that stands above one of its steps or constants."""
    package = Path(ff.__file__).parent
    kernels = set()
    for path in package.rglob("*.py"):
        if "@kernel" in path.read_text(encoding="utf-8"):
            name = ".".join(path.relative_to(package.parent).with_suffix("").parts)
            things = vars(importlib.import_module(name)).values()
            compiled = filter(numba.extending.is_jitted, things)
            kernels |= {each for each in compiled if each.targetoptions.get("nogil")}
    assert pisinger.explore in kernels
    for each in kernels:
        assert jit.fingerprint(each) in each.stats.cache_path, each


@pytest.mark.parametrize(
    ("module", "name", "value", "users"),
    [
        (exchange, "shift", jit.step(lambda: 0), {concave, pisinger}),
        (exchange, "COUNT_MISS", 0.5, {concave}),
        (bits, "lowest", bits.ones, {concave, pisinger, clique_cover}),
        (concave, "Ascent", NamedTuple("Ascent", [("least", int), ("bound", int)]), {concave}),
    ],
)
def test_a_change_recompiles_just_the_kernels_that_use_it(monkeypatch, module, name, value, users):
    kernels = {each: each.explore for each in (concave, pisinger, clique_cover)}
    kernels[one_spread_kernel] = one_spread_kernel.tabu_search
    before = {each: jit.fingerprint(kernel) for each, kernel in kernels.items()}
    monkeypatch.setattr(module, name, value)
    assert {each for each in kernels if jit.fingerprint(kernels[each]) != before[each]} == users


def test_a_tolerance_read_through_its_module_is_part_of_a_kernel(monkeypatch):
    def tie():
        return tolerances.TIE

    before = jit.fingerprint(tie)
    monkeypatch.setattr(tolerances, "ROUNDING", 0.5)
    assert jit.fingerprint(tie) == before
    monkeypatch.setattr(tolerances, "TIE", 0.5)
    assert jit.fingerprint(tie) != before


def test_every_kernel_has_a_rehearsal_that_reaches_it():
    """In a new process, so that no other test has loaded them."""
    package = Path(ff.__file__).parent
    files = (path for path in package.rglob("*.py") if "\n@kernel" in path.read_text("utf-8"))
    assert {".".join(path.relative_to(package).with_suffix("").parts) for path in files} == set(
        REHEARSALS
    )
    command = [sys.executable, "-m", "farflung", "compile"]
    done = subprocess.run(command, check=True, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"compiled into {jit.cache_folder()}\n", "")


def test_compiling_says_what_and_names_the_command(monkeypatch, capsys):
    monkeypatch.setattr(jit, "_announced", set())
    for function in (concave.explore, pisinger.explore, general_kernel.tabu_search):
        jit._announce(function)
    first, second = capsys.readouterr().err.splitlines()
    assert "maxsumsum" in first
    assert "farflung compile" in first
    assert "tabu search" in second
