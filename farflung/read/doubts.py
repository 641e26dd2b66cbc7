"""The one way in which a reader warns."""

import inspect
import warnings

from farflung.errors import ReadWarning


def warned(text: str) -> str:
    """Warn at the caller's own line, and give ``text`` back to be kept among the sites' notes."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith("farflung."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, ReadWarning, stacklevel=level)
    return text
