"""Names that PuLP, LP files and MPS files all accept, whatever the labels."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from farflung.models.linear import Key

# Some reader would take these for a section, a sense or the start of a number.
_MISREAD = re.compile(
    r"[\d_]|e\d|inf|nan|(e|st|end|free|m(ax|in)(imi[sz]e|imum)?|bounds?|bin(ary|aries)?"
    r"|gen(erals?)?|int(egers?)?|semis?|sos|subject|such|obj(sense|name)?|name|rows|columns"
    r"|rhs(_v)?|ranges|[qc]section|qcmatrix|endata)$",
    re.IGNORECASE,
)


def _plain(part: object) -> str:
    text = unicodedata.normalize("NFKD", str(part))
    return re.sub(r"\W+", "_", text.encode("ascii", "ignore").decode())


def plain_names(keys: Iterable[Key]) -> list[str]:
    """``family_index`` in ASCII letters, digits and underscores, with a number where two agree."""
    names: dict[str, None] = {}
    repeats: dict[str, int] = {}
    plain = lru_cache(maxsize=None, typed=True)(_plain)
    for family, index in keys:
        parts = () if index is None else index if isinstance(index, tuple) else (index,)
        stem = plain(family)
        for part in parts:
            stem = f"{stem}_{plain(part)}"
        name = stem = stem[:80]
        if not stem or _MISREAD.match(stem):
            name = stem = f"v_{stem}"
        while name in names:
            repeats[stem] = repeats.get(stem, 1) + 1
            name = f"{stem}_{repeats[stem]}"
        names[name] = None
    return list(names)
