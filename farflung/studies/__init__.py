"""The experiments that analysts run. Each gives a tidy table that marks what is proved."""

from farflung.studies.batch import Sweep, sweep
from farflung.studies.comparison import Comparison, compare
from farflung.studies.distribution import Histogram, histogram
from farflung.studies.frontier import Tradeoff, tradeoff
from farflung.studies.generators import generate
from farflung.studies.least_repairs import Repairs, repairs
from farflung.studies.near_optima import Alternatives, alternatives
from farflung.studies.scenario import Scenario
from farflung.studies.study import Study
from farflung.studies.what_if import Sensitivity, sensitivity

__all__ = [
    "Alternatives",
    "Comparison",
    "Histogram",
    "Repairs",
    "Scenario",
    "Sensitivity",
    "Study",
    "Sweep",
    "Tradeoff",
    "alternatives",
    "compare",
    "generate",
    "histogram",
    "repairs",
    "sensitivity",
    "sweep",
    "tradeoff",
]
