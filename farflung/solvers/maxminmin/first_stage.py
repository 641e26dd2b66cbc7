"""The instance of Kuby's first stage: the largest separation that the rows allow."""

from dataclasses import replace

import numpy as np

from farflung.core.instance import Instance
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spread import NearestSpread


def has_first_stage(instance: Instance) -> bool:
    """That stage ignores existing sites, which a rule on a nearest distance must see."""
    by_nearest = any(isinstance(term, NearestSpread) for term in instance.rows.terms)
    return not (by_nearest and np.isfinite(instance.near_existing[0]))


def first_stage(instance: Instance) -> Instance:
    """Without ``has_first_stage``, the rows on terms are left out."""
    rows = instance.rows if has_first_stage(instance) else instance.rows.linear
    alone = replace(instance, near_existing=np.full(instance.n, np.inf), rows=rows)
    return alone.aiming_at(MAXMINMIN).separated_by(-np.inf)
