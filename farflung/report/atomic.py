"""Write a file whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from farflung.errors import InputError

PathLike = str | os.PathLike[str]

_PROBE_BYTES = 16_384


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a temporary file beside ``path``, with its suffix, that replaces it on success."""
    with _draft_for(path) as (draft, target):
        yield draft
        with draft.open("rb+") as written:
            os.fsync(written.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)


def require_writable(path: PathLike) -> None:
    """Find a missing folder, a lack of rights or a full disk before there is a result to lose."""
    with _draft_for(path) as (draft, _), draft.open("wb") as probe:
        probe.write(os.urandom(_PROBE_BYTES))  # random, so that no file system can compress it
        probe.flush()
        os.fsync(probe.fileno())


def refuse_overwrite(path: PathLike, inputs: list[Path]) -> None:
    """Refuse a ``path`` that is one of ``inputs``, under whatever name."""
    for source in inputs:
        with suppress(OSError):
            if Path(path).expanduser().samefile(source):
                raise InputError(f"{path} is an input file; write to another name")


@contextmanager
def _draft_for(path: PathLike) -> Iterator[tuple[Path, Path]]:
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))  # write through a link, not over it
    draft = target.parent / f".farflung-{secrets.token_hex(6)}{given.suffix}"
    try:
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: create the folder {target.parent} first")
        if target.exists() and not target.is_file():
            raise InputError(f"cannot write {path}: it is a folder or a device; name a file")
        if target.exists() and not os.access(target, os.W_OK):
            raise InputError(f"cannot write {path}: it is read-only; choose another name")
        draft.touch(exist_ok=False)
        yield draft, target
    except OSError as error:
        reason = error.strerror or error
        raise InputError(f"cannot write {path}: {reason}; choose another place") from error
    finally:
        with suppress(OSError):
            draft.unlink()
