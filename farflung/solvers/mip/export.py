"""Saving a model as an LP or MPS file, and a start for that file."""

from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
from scipy import sparse

from farflung.core.arrays import indicator
from farflung.core.clock import Clock
from farflung.core.instance import Selection
from farflung.core.search import Search, Settings
from farflung.errors import InputError
from farflung.models.file_formats import as_lp, as_mps
from farflung.models.linear import LinearModel, Lowered
from farflung.models.names import plain_names
from farflung.report.atomic import replacing
from farflung.report.violations import OWN_ROWS, violations
from farflung.solvers.mip.completion import UNBOUNDED, completed

START_FORMATS = (".sol", ".mst")  # in both, a line has a name and a value
_MODEL_FORMATS = {".lp": as_lp, ".mps": as_mps}


def checked_path(path: str | PathLike[str], *, model: bool = True, start: bool = False) -> Path:
    """``model`` and ``start`` say which of them the file may be for."""
    suffix = (target := Path(path)).suffix.lower()
    if suffix in _MODEL_FORMATS and not model:
        raise InputError(f"{target.name} cannot hold a start; write that to a .sol or .mst file")
    if suffix not in (*_MODEL_FORMATS, *START_FORMATS * start):
        other = ", or for a start in .sol or .mst" * start
        raise InputError(f"cannot tell the format of {target}; end the name in .lp or .mps{other}")
    return target


def write_start(path: Path, model: Lowered, selection: Selection) -> None:
    """The best value of each variable in ``write_model``'s file, given a selection."""
    instance, model = selection.instance, _without_constants(_with_plain_bounds(model).one_sided())
    if broken := violations(selection):
        raise InputError(f"the start breaks {'; '.join(broken)}")
    linear, x = model.linear, indicator(selection.chosen, instance.n)
    outcome = completed(Search(instance, Clock(), Settings()), linear, x)
    if outcome.values is None:
        raise InputError(
            UNBOUNDED if outcome.state == "unbounded" else f"the start breaks {OWN_ROWS}"
        )
    values = (outcome.values.clip(linear.lower, linear.upper) + 0.0).tolist()
    lines = map("{} {!r}\n".format, plain_names(model.column_keys), values)
    with replacing(path) as temporary:
        temporary.write_text("".join(lines), encoding="ascii")


def write_model(path: Path, model: Lowered) -> None:
    model = _without_constants(_with_plain_bounds(model).one_sided())
    rows, columns = (np.array(plain_names(keys), dtype=object) for keys in model[1:3])
    with replacing(path) as temporary, temporary.open("w", encoding="ascii", newline="") as file:
        file.writelines(_MODEL_FORMATS[path.suffix.lower()](model.linear, rows, columns))


def _with_plain_bounds(model: Lowered) -> Lowered:
    """GLPK refuses fractional bounds on an integer, and bounds that cross: those become a row."""
    linear = model.linear
    lower = np.where(linear.integer, np.ceil(linear.lower), linear.lower) + 0.0  # never -0
    upper = np.where(linear.integer, np.floor(linear.upper), linear.upper) + 0.0
    crossed = np.flatnonzero(lower > upper)
    rows = sparse.eye_array(linear.width, format="csr")[crossed]
    linear = linear.with_rows(rows, -np.inf, upper[crossed])
    keys = [("upper_bound", model.column_keys[column]) for column in crossed]
    linear = replace(linear, lower=lower, upper=np.maximum(lower, upper))
    return model._replace(linear=linear, row_keys=[*model.row_keys, *keys])


def _without_constants(model: Lowered) -> Lowered:
    """Carry the objective's constant, and rows with no terms, on a variable that is fixed at 1.

    GLPK reads neither in an LP file, and gives the constant the other sign in an MPS file.
    """
    linear = model.linear
    is_empty = np.diff(linear.matrix.indptr) == 0
    if not (linear.offset or is_empty.any()):
        return model
    one = LinearModel.of_columns(np.ones(1), np.ones(1), integer=False)
    column = sparse.csr_array(is_empty[:, None], dtype=float)
    linear = replace(
        linear.joined(one),
        matrix=sparse.hstack([linear.matrix, column], format="csr"),
        row_lower=linear.row_lower + is_empty,
        row_upper=linear.row_upper + is_empty,
        cost=np.append(linear.cost, linear.offset),
        offset=0.0,
    )
    return model._replace(linear=linear, column_keys=[*model.column_keys, ("constant", None)])
