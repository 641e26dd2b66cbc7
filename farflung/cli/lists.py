"""Lists in the text of an option."""

import csv

from farflung.errors import InputError

Labels = list[str] | None


def split(text: str) -> list[str]:
    """The items between commas. Double quotes protect an item that holds one."""
    try:
        return [item.strip() for item in next(csv.reader([text], skipinitialspace=True), [])]
    except csv.Error as error:
        raise InputError(f"cannot split {text[:60]!r} at its commas: {error}") from None
