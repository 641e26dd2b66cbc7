"""The obnoxious p-median tables of Belotti, Labbé, Maffioli and Ndiaye, and of OpM_LIB."""

import re
from typing import NamedTuple

import numpy as np

from farflung.core.arrays import Floats
from farflung.core.source import Matrix, Source
from farflung.errors import InputError
from farflung.read.benchmarks.stream import Stream
from farflung.read.hints import note
from farflung.read.options import Options
from farflung.read.tables.matrix import require_matrix


class ClientTable(NamedTuple):
    distances: Floats  # [client, facility]
    clients: list[str]
    facilities: list[str]


def looks_like_opm(text: str) -> bool:
    return bool(re.search(r"(?i)(^|[\r\n])\s*type\s*=\s*table\s", text[:1000]))


def client_table(text: str) -> ClientTable:
    """The format has a row for each client.

    The values in print for OpM_LIB take a row as a facility, so its files, known by their names
    for both, are read that way.
    """
    clients, facilities = _names(text, "clients", "n"), _names(text, "facilities", "m")
    if not (table := re.search(r"(?is)\btable\s*=\s*\{\s*(\{.*\})\s*\}\s*$", text)):
        raise InputError("it must end in table = {{...}, ...}; is the file cut short?")
    first_line = text.count("\n", 0, table.start(1)) + 1
    stream = Stream(re.sub("[{},]", " ", table[1]), first_line)
    for at, row in enumerate(re.findall(r"\{([^{}]*)\}", table[1]), 1):
        if (size := len(row.replace(",", " ").split())) != len(facilities):
            raise InputError(f"row {at} of the table has {size} numbers, not {len(facilities)}")
    what = f"{len(clients):,} clients and {len(facilities):,} facilities"
    distances = stream.take(len(clients), len(facilities), what)
    stream.finish(f"the distances of {what}")
    if clients + facilities == [f"{kind}{at}" for kind in "cf" for at in range(len(clients))]:
        note("as in the results published for OpM_LIB, each row of the table is a facility")
        distances = distances.T
    return ClientTable(distances, clients, facilities)


def read_opm(text: str, options: Options) -> Matrix:
    """The facilities as sites. ``read_demand`` gives the clients."""
    distances, _, facilities = client_table(text)
    require_matrix(len(facilities))
    apart = np.array([(distances + column[:, None]).min(axis=0) for column in distances.T])
    np.fill_diagonal(apart, 0)
    note(
        "the file has no distances between facilities, so they are the shortest by way of a client",
        "its own problem is --objective remoteness, with the same file as --demand",
    )
    return Matrix(apart, facilities, Source(format="opm", p=_count(text, "p")))


def _count(text: str, key: str) -> int:
    if not (found := re.search(rf"(?im)^\s*{key}\s*=\s*(\d{{1,9}})\s*$", text)):
        raise InputError(f"it needs a line such as {key}=10")
    return int(found[1])


def _names(text: str, role: str, key: str) -> list[str]:
    if not (listed := re.search(rf"(?i)\b{role}\s*=\s*\{{([^{{}}]*)\}}", text)):
        raise InputError(f"it needs a list such as {role} = {{a, b}}")
    names = listed[1].replace(",", " ").split()
    if not 0 < len(names) == len(set(names)) == _count(text, key):
        raise InputError(f"{role} must list {key}={_count(text, key)} different names")
    return names
