"""What the caller said about a file."""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass

from farflung.core.checks import checked_finite, unknown_name
from farflung.errors import InputError

_TABLE = ("header", "decimal", "sheet")
_POINTS = ("metric", "coords", "label", "weights", "skip_missing")
_APPLICABLE = {
    "points": (*_TABLE, *_POINTS),
    "matrix": (*_TABLE, "missing"),
    "pairs": (*_TABLE, "columns", "directed", "missing"),
    "edges": (*_TABLE, "columns", "directed", "candidates"),
    "tsplib": ("metric",),
    "mdplib": (),
    "geo": ("metric",),
    "pmed": ("candidates",),
    "cdp": (),
    "gdp": (),
    "opm": (),
    "pdd": (),
}


@dataclass(frozen=True, kw_only=True)
class Options:
    """The options of ``read_sites``. None means: find it from the content."""

    format: str | None = None
    metric: str | None = None
    coords: Sequence[Hashable] | None = None
    label: Hashable | None = None
    weights: Hashable | None = None
    columns: Sequence[Hashable] | None = None
    directed: bool | None = None
    candidates: Iterable[Hashable] | None = None
    header: bool | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    layer: str | None = None
    skip_missing: bool | None = None
    missing: float | None = None

    def __post_init__(self) -> None:
        if self.format is not None:
            if (name := str(self.format).strip().lower()) not in _APPLICABLE:
                raise unknown_name("format", self.format, _APPLICABLE)
            object.__setattr__(self, "format", name)
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal is '.' or ',', not {self.decimal!r}")
        if self.missing is not None:
            object.__setattr__(self, "missing", checked_finite(self.missing, "missing"))
        for name in ("header", "directed", "skip_missing"):
            if not isinstance(flag := getattr(self, name), bool | None):
                raise InputError(f"{name} is True or False, not {flag!r}")
        object.__setattr__(self, "skip_missing", self.skip_missing or None)
        if isinstance(self.coords, str) and self.coords == "numeric":
            object.__setattr__(self, "coords", ["numeric"])
        for name in ("coords", "columns", "candidates"):
            if (given := getattr(self, name)) is not None:
                if isinstance(given, str) or not isinstance(given, Iterable):
                    raise InputError(f"{name} takes a list, not {given!r}")
                object.__setattr__(self, name, tuple(given))
        if self.columns is not None and len(self.columns) != 3:
            raise InputError("columns takes three names: the two ends and the distance")
        if self.coords is not None and not self.coords:
            raise InputError("coords needs at least one column")

    def require_applicable(self, format: str) -> None:
        """Refuse an option that ``format`` would ignore."""
        for name, value in vars(self).items():
            if value is not None and name not in ("format", "encoding", *_APPLICABLE[format]):
                raise InputError(
                    f"the option {name} does not apply to the {format} format; leave it out"
                )
