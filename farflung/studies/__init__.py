"""The experiments that analysts run."""

from farflung.studies._generators import generate

__all__ = ["generate"]
