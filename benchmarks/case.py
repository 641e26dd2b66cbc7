"""A problem as the plain arrays that a contender's process gets."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np


@dataclass
class Case:
    data: np.ndarray  # points, or distances if the metric is "precomputed"
    metric: str
    p: int
    objective: str
    edited: bool
    cost: np.ndarray  # taken off the objective for each chosen site; all zeros for none

    def save(self, path):
        np.savez(path, **{name: getattr(self, name) for name in self.__dataclass_fields__})

    @classmethod
    def load(cls, path):
        with np.load(path) as saved:
            return cls(**{name: a if a.ndim else a.item() for name, a in saved.items()})

    def first(self, n, p):
        data = self.data[:n, :n] if self.metric == "precomputed" else self.data[:n]
        return replace(self, data=data.copy(), p=min(p, len(data) - 1), cost=self.cost[:n])

    def sites(self):
        import farflung as ff

        if self.metric == "precomputed":
            return ff.Sites.from_matrix(self.data)
        return ff.Sites.from_points(self.data, metric=self.metric)

    @cached_property
    def d(self):
        return self.data if self.metric == "precomputed" else self.sites().matrix()

    @cached_property
    def vectors(self):
        """Points whose straight distances give the same best selection, or None."""
        if self.metric == "haversine" and self.objective == "maxminmin":
            lat, lon = np.radians(self.data).T
            return np.c_[np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
        rounded = self.metric in ("tsplib-euc", "tsplib-ceil", "tsplib-att")
        if self.metric == "euclidean" or (rounded and self.objective == "maxminmin"):
            return self.data - self.data.mean(axis=0)  # centred, for peers in single precision
        return None

    def quotas(self):
        """The edit: two fifths of the sites may each hold only a tenth of the selection."""
        groups = [range(first, len(self.data), 5) for first in (0, 1)] if self.edited else []
        return [(group, self.p // 10) for group in groups]
