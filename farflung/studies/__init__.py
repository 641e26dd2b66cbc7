"""The experiments that analysts run. Each gives a tidy table that marks what is proved."""

from farflung.studies.batch import Sweep, sweep
from farflung.studies.comparison import Comparison, compare
from farflung.studies.distribution import Histogram, histogram
from farflung.studies.frontier import Tradeoff, tradeoff
from farflung.studies.generators import generate
from farflung.studies.near_optima import Alternatives, alternatives
from farflung.studies.scenario import Scenario
from farflung.studies.study import Study

__all__ = [
    "Alternatives",
    "Comparison",
    "Histogram",
    "Scenario",
    "Study",
    "Sweep",
    "Tradeoff",
    "alternatives",
    "compare",
    "generate",
    "histogram",
    "sweep",
    "tradeoff",
]
