"""The p-median sum, negated so that more is better."""

from __future__ import annotations

from typing import TYPE_CHECKING

from farflung.terms.service import Service

if TYPE_CHECKING:
    from farflung.models.base import Formulations


class Median(Service):
    """Merits are the negatives of distances."""

    name = "travel"

    @property
    def formulations(self) -> Formulations:
        from farflung.models.services import MEDIAN

        return MEDIAN
