"""A NumPy array as a table without a header."""

import io
import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.tables.cells import Number
from farflung.read.tables.table import Table
from farflung.read.text import library_errors

NPY_SIGNATURE = b"\x93NUMPY"


@dataclass(eq=False)
class _Cells(Sequence[str]):
    """A column whose cells are spelled only when they are asked for."""

    values: Any

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[row] for row in range(len(self))[at]]
        return "" if np.isnan(value := self.values[at]) else Number(value)


@dataclass(frozen=True)
class _ArrayTable(Table):
    def mostly_numbers(self, column: int) -> bool:
        return True

    def values(self, column: int) -> Floats:
        cells = self.cells(column)
        return (
            np.array(cells.values, float) if isinstance(cells, _Cells) else super().values(column)
        )


def read_npy(data: bytes) -> Table:
    array = _array(data)
    array = array[:, None] if array.ndim == 1 else array
    array = array.view(np.uint8) if array.dtype.kind == "b" else array
    names = [str(at + 1) for at in range(array.shape[1])]
    return _ArrayTable(names, lambda at: _Cells(array[:, at]), range(len(array)), has_header=False)


def _array(data: bytes) -> Any:
    """The header's claims are checked first, and nothing is ever unpickled."""
    stream = io.BytesIO(data)
    with library_errors("it is not a readable .npy file", "save it again"):
        old = np.lib.format.read_magic(stream) == (1, 0)
        header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):  # about headers that Python 2 wrote
            shape, by_columns, dtype = header(stream)
    if dtype.kind not in "biuf" or len(shape) not in (1, 2) or min(shape) < 1:
        raise InputError(
            f"it is an array of {dtype} with the shape {shape}; save plain numbers, as a vector "
            "or with one row for each site"
        )
    count = math.prod(shape)
    if count * dtype.itemsize > len(data) - stream.tell():
        raise InputError(f"it announces {count:,} numbers and holds fewer; is it cut short?")
    size = 24.0 * count + 500.0 * math.prod(shape[1:])
    require_memory(size, f"an array of {count:,} numbers", "use fewer sites")
    values = np.frombuffer(data, dtype, count, stream.tell())
    return values.reshape(shape, order="F" if by_columns else "C")
