"""What would do better, for a solve that ran out of time with a wide gap."""

from farflung.core.search import Search
from farflung.solvers.method import Method
from farflung.solvers.native import honours
from farflung.terms.maxminmin import MAXMINMIN
from farflung.terms.spreads import spreads_in

_WIDE_GAP = 0.05


def advice(search: Search, method: Method) -> str | None:
    now, instance = search.snapshot(), search.instance
    if not method.exact or now.value is None or (now.gap is not None and now.gap <= _WIDE_GAP):
        return None
    honoured = honours(instance)
    sums = [spread.name for spread in spreads_in(instance.terms) if spread is not MAXMINMIN]
    if method.edit:
        return (
            f"The gap is wide, as only the MIP solver can honour {method.edit}. Leave the "
            "formulation's own rows as they are, and use model.term whole."
        )
    if honoured and instance.terms and not (method.native or method.successor):
        return (
            "The gap is wide. The native search can take this too, and usually proves it sooner: "
            "use method='auto', with no solver or formulation."
        )
    if not honoured and sums:
        return (
            f"The gap is wide, as {honoured.replace('it', 'the native search', 1)}, and a MIP "
            f"bounds {sums[0]} poorly. Fewer candidates, or maxminmin, would do better."
        )
    found = next((each for each in search.history if each.value == now.value), now)
    return (
        f"The gap is wide, and the selection last improved after {found.seconds:.2g} s. More time "
        "or fewer candidates would narrow it."
    )
