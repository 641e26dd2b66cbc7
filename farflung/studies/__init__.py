"""The experiments that analysts run. Each gives a tidy table that marks what is proved."""

from farflung.studies._alternatives import Alternatives, alternatives
from farflung.studies._batch import Sweep, sweep
from farflung.studies._comparison import Comparison, compare
from farflung.studies._frontier import Tradeoff, tradeoff
from farflung.studies._generators import generate
from farflung.studies._histogram import Histogram, histogram
from farflung.studies._scenario import Scenario
from farflung.studies._study import Study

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
