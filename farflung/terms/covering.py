"""Maximal covering (Church and ReVelle): the weight of the demand within reach."""

from __future__ import annotations

from typing import TYPE_CHECKING

from farflung.terms.service import Service

if TYPE_CHECKING:
    from farflung.models.base import Formulations


class Covering(Service):
    """Merits are 0 or 1."""

    name = "covered"

    @property
    def formulations(self) -> Formulations:
        from farflung.models.services import COVERING

        return COVERING
