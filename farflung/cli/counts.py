"""What ``-p`` says: a number, a range that one solve chooses from, or a sweep's list of them."""

import re
from contextlib import suppress

from farflung.cli.rules import split
from farflung.errors import InputError

Count = int | tuple[int | None, int | None]  # an end that is None is left open

_RANGE = re.compile(r"(\d{1,12})?\s*\.\.\s*(\d{1,12})?")
_EACH = re.compile(r"(\d{1,6})(?:-(\d{1,6}))?")


def count_in(text: str) -> Count:
    with suppress(ValueError):
        return int(text)
    if free := _free_count(text):
        return free
    if each := _EACH.fullmatch(text.strip()):
        raise InputError(
            f"-p {text}: write {each[1]}..{each[2]} for the best count in that range, or use "
            "`farflung sweep` to solve for each"
        )
    raise InputError(f"-p takes a whole number, a range such as 5..20 or 5.., or any, not {text!r}")


def counts_in(text: str) -> list[Count]:
    """``4-8`` is five counts, and ``4..8`` is one free count."""
    counts: list[Count] = []
    for item in split(text) or [""]:
        each = _EACH.fullmatch(item)
        if free := _free_count(item):
            counts.append(free)
        elif each and int(each[1]) <= int(each[2] or each[1]):
            counts += range(int(each[1]), int(each[2] or each[1]) + 1)
        else:
            raise InputError(
                "-p takes numbers and rising ranges, as in 4-8,12, and free counts, as in 4..8 or "
                f"any, not {item!r}"
            )
    return counts


def _free_count(text: str) -> tuple[int | None, int | None] | None:
    if text.strip().lower() == "any":
        return None, None
    if not (match := _RANGE.fullmatch(text.strip())):
        return None
    least, most = (None if end is None else int(end) for end in match.groups())
    if least is not None and most is not None and least > most:
        raise InputError(f"-p {text}: the least comes first, as in {most}..{least}")
    return least, most
