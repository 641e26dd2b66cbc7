"""Switch off one component at a time, and find a case that needs it.

A case needs a component if without it the case misses its target, takes over twice the time, or
ends with a gap that is wider by a point. Each component is tried on the cases that used it, the
quickest first, until one needs it. A component that no case needs should be deleted.
"""

import argparse
import json
import runpy
import time
from pathlib import Path
from typing import NamedTuple
from unittest.mock import patch

import farflung.model
import farflung.solvers.mip.prove  # noqa: F401 (these two define all components)
from farflung.core.component import COMPONENTS, Component, switched_off
from farflung.core.kernels.jit import working_time

_NOISE = 0.15  # seconds that a run may gain or lose by chance


class Run(NamedTuple):
    seconds: float
    value: float | None
    gap: float | None
    proved: bool
    met: bool  # its target, if it has one
    used: list[str]

    def __str__(self):
        if self.proved or self.value is None:
            return f"{self.seconds:.2f} s" if self.proved else "no selection"
        gap = "" if self.gap is None else f", gap {self.gap:.1%}"
        return f"{self.value:.6g}{gap} in {self.seconds:.1f} s"


def run(case, seconds):
    used, accepts = set(), Component.accepts

    def noting(component, *instance):
        if accepted := accepts(component, *instance):
            used.add(component.name)
        return accepted

    with patch.object(Component, "accepts", noting):
        began = working_time()
        result = case.solve(seconds)
        took = working_time() - began
    if hasattr(result, "complete"):
        value, gap, proved = len(result.table), None, result.complete
    else:
        value = result.value if result.model_objective is None else result.model_objective
        gap, proved = result.gap, result.status in ("optimal", "infeasible")
    return Run(took, value, gap, proved, case.meets(result), sorted(used))


def is_worse(without, full):
    if (full.met and not without.met) or (full.value is not None and without.value is None):
        return True
    if full.proved:
        return not without.proved or without.seconds > 2 * full.seconds + _NOISE
    lost = full.value is not None and without.value < full.value - 0.01 * abs(full.value)
    wider = full.gap is not None and (without.gap is None or without.gap > full.gap + 0.01)
    return lost or wider or without.seconds > 2 * full.seconds + _NOISE


def case_that_needs(name, cases, baseline):
    """A slowdown counts only if it shows twice."""
    users = [case for case in cases if name in baseline[case.name].used]
    for case in sorted(users, key=lambda case: baseline[case.name].seconds):
        full = baseline[case.name]
        seconds = min(case.seconds, 4 * full.seconds + 1) if full.proved else case.seconds
        with switched_off(name):
            without = run(case, seconds)
            if is_worse(without, full) and without.proved:
                without = run(case, seconds)
        if is_worse(without, full):
            return f"{case.name} | {full} | {without}"
    return f"none of {len(users)} | | "


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("components", nargs="*", help="all by default")
    parser.add_argument("--cases", type=Path, nargs="*", default=[], help="files with more CASES")
    parser.add_argument("--baseline", type=Path, help="keeps the runs with nothing switched off")
    arguments = parser.parse_args()
    files = [Path(__file__).with_name("generated.py"), *arguments.cases]
    cases = [case for file in files for case in runpy.run_path(str(file))["CASES"]]
    kept = arguments.baseline
    saved = json.loads(kept.read_text()) if kept and kept.exists() else {}
    baseline = {name: Run(*fields) for name, fields in saved.items()}
    for case in (case for case in cases if case.name not in baseline):
        began, full = time.perf_counter(), run(case, case.seconds)
        if full.proved and full.seconds < 1 and time.perf_counter() - began > full.seconds + 0.1:
            full = run(case, case.seconds)  # the first also paid for imports
        baseline[case.name] = full
        print(f"{case.name}: {full}{'' if full.met else ', short of its target'}", flush=True)
        if kept:
            kept.write_text(json.dumps(baseline))
    print(
        "\n| Component | The case that needs it | With it | Without it |\n| --- | --- | --- | --- |"
    )
    for name in arguments.components or list(COMPONENTS):
        print(f"| `{name}` | {case_that_needs(name, cases, baseline)} |", flush=True)


if __name__ == "__main__":
    main()
