"""maxminmin by KaMIS: p sites farther apart than r are an independent set of the closer pairs.

OnlineMIS is quick and ReduMIS is thorough, so each searches the thresholds in a process of its own,
and they share the best selection. Neither keeps to a time limit, so both are killed at the end.
"""

import multiprocessing
import time
from itertools import count
from multiprocessing.connection import wait

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist


class Space:
    """A case's vectors, or failing those its matrix."""

    def __init__(self, case):
        self.vectors, self.n = case.vectors, len(case.data)
        self.d = np.minimum(case.d, case.d.T) if self.vectors is None else None
        self.reach, self.near = -1.0, None

    def between(self, rows, columns=slice(None)):
        if self.vectors is None:
            return self.d[rows][:, columns]
        return cdist(self.vectors[rows], self.vectors[columns])

    def among(self, chosen):
        return self.between(chosen, chosen) + np.diag(np.full(len(chosen), np.inf))

    def separation(self, chosen):
        return self.among(chosen).min()

    def farthest_first(self, p, first):
        chosen, near = [first], np.full(self.n, np.inf)
        while len(chosen) < p:
            near = np.minimum(near, self.between(chosen[-1:])[0])
            near[chosen[-1]] = -np.inf
            chosen.append(int(near.argmax()))
        return chosen

    def trimmed(self, chosen, p):
        """Drop an end of the closest pair until p are left."""
        d, kept = self.among(chosen), np.ones(len(chosen), bool)
        for _ in range(len(chosen) - p):
            end = d.argmin() // len(d)
            d[end], d[:, end], kept[end] = np.inf, np.inf, False
        return chosen[kept]

    def conflicts(self, r):
        """The pairs within r, in compressed rows. One query of the tree serves many thresholds."""
        if self.vectors is None:
            graph = csr_array((self.d <= r) & ~np.eye(self.n, dtype=bool))
            return graph.indptr, graph.indices
        if r > self.reach:
            self.reach = 1.05 * r
            pairs = KDTree(self.vectors).query_pairs(self.reach, output_type="ndarray")
            half = csr_array((np.ones(len(pairs), bool), pairs.T.astype(np.int32)), (self.n,) * 2)
            graph = half + half.T
            degrees, ends = np.diff(graph.indptr), graph.indices
            squares = sum((np.repeat(x, degrees) - x[ends]) ** 2 for x in self.vectors.T)
            self.near = graph.indptr, ends, np.sqrt(squares)
        starts, ends, lengths = self.near
        kept = np.flatnonzero(lengths <= r)
        return np.searchsorted(kept, starts), ends[kept]


def search(solver, space, best, seconds, deadline):
    """A failure proves nothing, so each threshold is guessed from the size of the last set."""
    from chszlablib import Graph

    def shared():
        with best.get_lock():
            return space.separation(best[:])

    p, turn, r = len(best), seconds / 30, 1.1 * shared()
    for seed in count():
        graph = Graph.from_csr(*space.conflicts(r))
        if (left := deadline - time.monotonic()) <= 0:
            return
        found = np.asarray(solver(graph, time_limit=min(turn, 0.7 * left), seed=seed).vertices)
        if len(found) >= p:
            chosen = space.trimmed(found, p)
            with best.get_lock():
                if space.separation(chosen) > shared():
                    best[:] = chosen.tolist()
        else:
            turn *= 1.5
        # On a map, the size goes with about the inverse square of the threshold.
        low, guess = shared(), r * ((len(found) + 0.5) / p) ** 0.5
        r = guess if guess > low else max((low + r) / 2, low * (1 + 1e-9))


def widest(case, seconds):
    """The best selection, and a note if a solver crashed or neither beat the greedy start."""
    from chszlablib import IndependenceProblems

    deadline, space, starts = time.monotonic() + seconds, Space(case), []
    for first in range(min(space.n, 50)):
        starts.append(space.farthest_first(case.p, first))
        if deadline - time.monotonic() < 0.95 * seconds:
            break
    start, context = max(starts, key=space.separation), multiprocessing.get_context("fork")
    best = context.Array("q", start)
    workers = [
        context.Process(target=search, args=(solver, space, best, seconds, deadline), daemon=True)
        for solver in (IndependenceProblems.online_mis, IndependenceProblems.redumis)
    ]
    for worker in workers:
        worker.start()
    for worker in workers:
        wait([worker.sentinel], max(0.0, deadline - time.monotonic()))
    with best.get_lock():
        chosen = best[:]
        failed = [worker for worker in workers if worker.exitcode]
        for worker in workers:
            worker.kill()
    for worker in workers:
        worker.join()
    if len(failed) == len(workers):
        raise RuntimeError("both solvers crashed or ran out of memory")
    notes = ["greedy start"] * (chosen == start) + ["one solver crashed"] * len(failed)
    return chosen, ", ".join(notes)
