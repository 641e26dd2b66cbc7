"""A sweep's output file: JSON Lines, a header and then one line for each finished scenario."""

import json
import os
import warnings
from contextlib import suppress
from pathlib import Path

from farflung.errors import InputError
from farflung.report.atomic import PathLike, replacing, require_writable
from farflung.studies.scenario import Record

_FORMAT, _VERSION = "farflung-sweep", 1


class Journal:
    """Lines are only ever added, so a crash can tear the last one and no other."""

    def __init__(self, path: PathLike) -> None:
        self._path = Path(path).expanduser()
        if self._path.suffix.lower() != ".jsonl":
            raise InputError(
                f"{path}: a sweep's output is a .jsonl file; save other formats with its write"
            )
        require_writable(path)
        self.records: dict[str, Record] = {}
        if self._path.exists() and self._path.stat().st_size:
            self._read()
        else:
            with replacing(path) as draft:
                draft.write_text(json.dumps({"format": _FORMAT, "format_version": _VERSION}) + "\n")

    def _read(self) -> None:
        try:
            header, *lines = map(_parsed, self._path.read_bytes().splitlines())
        except OSError as error:
            raise InputError(f"cannot read {self._path}: {error.strerror}") from None
        if header.get("format") != _FORMAT:
            raise InputError(f"{self._path} is not the output of a sweep; name another file")
        if (version := header.get("format_version")) != _VERSION:
            raise InputError(
                f"{self._path} has format_version {version}, and this Farflung reads {_VERSION}; "
                "upgrade, or name another file"
            )
        self.records = {line["key"]: line for line in lines if isinstance(line.get("key"), str)}

    def add(self, record: Record) -> None:
        line = f"{json.dumps(record, allow_nan=False)}\n".encode()
        try:
            with self._path.open("rb+") as file:
                file.seek(-1, os.SEEK_END)
                torn = file.read(1) != b"\n"
            with self._path.open("ab") as file:
                file.write(b"\n" * torn + line)
                file.flush()
                os.fsync(file.fileno())
        except OSError as error:
            text = f"cannot write {self._path}: {error.strerror}; results are in the table only"
            warnings.warn(text, RuntimeWarning, stacklevel=2)


def _parsed(line: bytes) -> Record:
    with suppress(ValueError):
        if isinstance(record := json.loads(line), dict):
            return record
    return {}
