"""What Farflung raises and warns."""

import sys
import warnings


class InputError(ValueError):
    """Bad input. The message names the file, row, column, label or argument, and the fix."""


class SolverError(RuntimeError):
    """The MIP solver is missing, or failed for a reason other than a limit."""


class FallbackWarning(UserWarning):
    """``method="auto"`` could not use the MIP solver and went on with the native search."""


class ReadWarning(UserWarning):
    """The input was read, but perhaps not as it was meant. The message names the fix."""


def warned(text: str) -> str:
    """Issue a ``ReadWarning`` at the user's own line, and return ``text`` to keep as a note."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("farflung."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, ReadWarning, stacklevel=level)
    return text
