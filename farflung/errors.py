"""What Farflung raises and warns."""


class InputError(ValueError):
    """Bad input. The message names the file, row, column, label or argument, and the mend."""


class SolverError(RuntimeError):
    """HiGHS is missing, or failed for a reason other than a limit."""


class FallbackWarning(UserWarning):
    """``method="auto"`` could not use HiGHS and went on with the native search."""


class ReadWarning(UserWarning):
    """The input was read, but perhaps not as it was meant. The message names the mend."""
