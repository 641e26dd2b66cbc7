"""Writing a model as an LP or MPS file."""

from os import PathLike
from pathlib import Path

from farflung.errors import InputError
from farflung.models.linear import Lowered
from farflung.models.names import plain_names
from farflung.report.atomic import replacing
from farflung.solvers.highs.run import import_highspy, load

_LAST_LINE = {".lp": b"end", ".mps": b"endata"}


def checked_path(path: str | PathLike[str]) -> Path:
    if (target := Path(path)).suffix.lower() not in _LAST_LINE:
        raise InputError(f"cannot tell the format of {target}; end the name in .lp or .mps")
    return target


def write_model(path: Path, model: Lowered) -> None:
    highs, suffix = import_highspy().Highs(), path.suffix.lower()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("large_matrix_value", 1e300)
    load(highs, model.linear, plain_names(model.row_keys), plain_names(model.column_keys))
    with replacing(path) as temporary:
        written = temporary.with_suffix(suffix)  # HiGHS knows only lower-case endings
        status = highs.writeModel(str(written))
        if written.exists():
            written.replace(temporary)
        # HiGHS does not notice a full disk, so look for the file's last line.
        if status.name == "kError" or not temporary.read_bytes()[-20:].strip().lower().endswith(
            _LAST_LINE[suffix]
        ):
            raise InputError(f"{path} could not be written in full; check the free disk space")
