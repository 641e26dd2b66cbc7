"""Products of two x in a model's objective: a sum over the chosen pairs."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from farflung.core import limits
from farflung.core.arrays import Floats, Ints
from farflung.core.distances import MatrixDistances
from farflung.core.instance import Instance, Selection
from farflung.core.limits import Limit
from farflung.core.term import Term
from farflung.graphs.conflicts import ConflictGraph
from farflung.terms.maxsumsum import MAXSUMSUM

if TYPE_CHECKING:
    from farflung.models.base import Formulations

# The share of all pairs that have a product, from which the sum is treated as maxsumsum.
DENSE_PRODUCTS: Limit[float] = 0.5


@dataclass(frozen=True, eq=False)
class Products(Term):
    worth: sparse.csr_array  # of each pair, by position: symmetric, with nothing on the diagonal
    name = "products"

    @classmethod
    def of(cls, positions: Ints, worth: sparse.coo_array) -> Products:
        """From each pair of the sites at ``positions``, in either order."""
        pairs, size = (positions[worth.row], positions[worth.col]), positions[-1] + 1
        half = sparse.csr_array((worth.data, pairs), (size, size))
        return cls(half + half.T)

    @property
    def dense(self) -> bool:
        return bool(self.worth.nnz > DENSE_PRODUCTS * self.worth.shape[0] ** 2)

    def among(self, positions: Ints) -> sparse.csr_array:
        return self.worth[positions][:, positions]

    def extremes(self, instance: Instance, others: int) -> tuple[Floats, Floats]:
        """The least and the most that each site can get from so many others."""
        worth = self.among(instance.positions)
        rows = [np.sort(row) for row in np.split(worth.data, worth.indptr[1:-1])]
        least = [row[:others].clip(max=0).sum() for row in rows]
        return np.array(least), np.array([row[::-1][:others].clip(min=0).sum() for row in rows])

    def value(self, selection: Selection) -> float:
        return float(self.among(selection.positions).sum() / 2)

    def values_after_adding(self, instance: Instance, chosen: Ints) -> Floats:
        gains = self.worth[instance.positions[chosen]].sum(axis=0)[instance.positions]
        return np.asarray(gains + gains[chosen].sum() / 2)

    def bound(self, instance: Instance) -> float:
        return instance.best_total(self.extremes(instance, instance.most - 1)[1]) / 2

    def summands(self, instance: Instance) -> Floats:
        return np.asarray(self.worth.data)

    def magnitude(self, selection: Selection) -> float:
        return float(abs(self.among(selection.positions)).sum() / 2)

    def as_plain(self, instance: Instance, *, to_prove: bool) -> tuple[Term, Instance] | None:
        if instance.p < 2 or instance.n > limits.DENSE_SITES or (to_prove and not self.dense):
            return None
        worth, none = (
            MatrixDistances(self.among(instance.positions).toarray()),
            np.zeros(instance.n),
        )
        view = replace(instance, distances=worth, conflicts=ConflictGraph(worth))
        return MAXSUMSUM, replace(view, near_existing=none + np.inf, sum_existing=none)

    @property
    def formulations(self) -> Formulations:
        from farflung.models.products import DENSE, SPARSE

        return DENSE if self.dense else SPARSE
