"""The size thresholds that several components share. Any other stands beside its component.

Each is annotated as a ``Limit``, and no answer may depend on it. Read it at the time of use, so
that the fuzzer can shrink it and reach every path on cases that are small enough to enumerate.
"""

from typing import Annotated, TypeVar

_Number = TypeVar("_Number", int, float)
Limit = Annotated[_Number, "a threshold that the fuzzer may shrink"]

# Distances, under a second's worth, up to which totals are worked out just to be reported. It is no
# ``Limit``, as it decides which scores a result has.
REPORTED_DISTANCES = 25_000_000

# Distances in one block: some milliseconds of work, and 16 MB.
BLOCK_CELLS: Limit[int] = 2_000_000
# Sites up to which the heuristics and the first bounds may use the n × n matrix.
DENSE_SITES: Limit[int] = 4000
# Sites to choose from which maxminmin gets sparse graphs too, as its probes are seldom quick.
SPARSE_COUNT: Limit[int] = 20
# Candidates from which it gets them at once.
SPARSE_SITES: Limit[int] = 1000
# Sites up to which dominance on a sparse graph goes by rows of bits, which take 50 MB.
BITSET_SITES: Limit[int] = 20_000
# Sites beyond which a k-d tree finds neighbours sooner than blocks.
TREE_SITES: Limit[int] = 200
# Conflicts, counted from both ends, that thinning lists: 120 MB, and several times that in use.
LISTED_CONFLICTS: Limit[int] = 30_000_000
# Conflicts visited, some seconds' worth, after which thinning with no proof in sight winds up.
THINNING_WORK: Limit[float] = 1e10
# Rows that one node of the concave search may hold on counts of clusters.
COUNT_ROWS: Limit[int] = 100
# Rows of the rules that may have a multiplier there.
DUALISED_ROWS: Limit[int] = 200
# Sites from which maxsummin gets the distance bucket LP beside its search.
BUCKET_LP_SITES: Limit[int] = 300
# Units of work, about a nanosecond each, between two looks at the clock.
FULL_ROUND: Limit[int] = 20_000_000
# Units of work that a search gets before passes at higher cutoffs begin to lower its bound.
WORK_BEFORE_PASSES: Limit[float] = 3e8
# Units of work that the native search gets before ``auto`` turns to HiGHS, and HiGHS's nodes then.
NATIVE_TURN: Limit[float] = 2e8
HIGHS_TURN: Limit[int] = 300
# Units of work in which a heuristic beside a proof is expected to gain.
FIRST_TURN: Limit[float] = 4e7
# Units of work, for each pair of its sites, that it takes to pose a threshold question.
PAIR_WORK: Limit[int] = 25
# Solutions that hold only within HiGHS's tolerances, before the numbers are declared too hard.
MOST_REFUSALS: Limit[int] = 200
