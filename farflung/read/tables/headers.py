"""What the names in a header say about their columns."""

import re
from collections.abc import Hashable, Iterable, Sequence
from itertools import product

LATITUDE = ("lat", "latitude", "latitud", "latitudine", "breitengrad")
LONGITUDE = ("lon", "lng", "long", "longitude", "longitud", "longitudine", "längengrad")
_AXES = (("x", "easting"), ("y", "northing"), ("z",))
_AXIS_NOISE = re.compile(r"coordinates?|coords?|position|point|pos|utm|k?m$")
_QUALIFIER = re.compile(r"centroid|cent(er|re)|geom(etry)?|location|inside")

# The two ends of a row, by what they suggest that the table is.
_ENDS = (
    ("pairs", ("origin", "orig"), ("destination", "dest")),
    ("pairs", ("originoid", "originindex"), ("destinationoid", "destinationindex")),
    ("pairs", ("input", "inputfid", "infid"), ("target", "nearfid")),
    ("edges", ("initnode", "fromnode", "sourcenode", "startnode", "node1", "tail", "u"),
              ("termnode", "tonode", "targetnode", "endnode", "node2", "head", "v")),
    (None, ("from", "source", "src", "i"), ("to", "target", "dst", "j")),
)  # fmt: skip
_LENGTHS = (
    "distance", "dist", "length", "weight", "cost", "time", "duration", "minutes", "km", "miles",
    "d",
)  # fmt: skip
_UNITS = (
    "distances", "durations", "kilometers", "kilometres", "meters", "metres", "seconds", "hours",
)  # fmt: skip
_IDENTIFIER = re.compile(
    r"(object|geo|osm|gbif|[foug]|uu)?id\d*|(ansi|zip|post)code|fips|zip|index|column1|unnamed0"
)

_SHAPES = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
_NAMES = ("name", "label", "site", "sitename")
_CODES = ("id", "code", "iata", "key")
_PLACES = ("city", "town", "place", "location", "title", "station", "store")


def key(name: str) -> str:
    """A name without case, spacing, punctuation or a unit in brackets."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[][^()\[\]]*[)\]]", "", name.casefold()))


def named(names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """The columns called one of ``wanted``; failing that, those that have it as a word."""
    exact = [at for at, name in enumerate(names) if key(name) in wanted]
    long = {word for word in wanted if len(word) > 1}
    return exact or [at for at, name in enumerate(names) if long.intersection(_words(name))]


def degrees(names: Sequence[str]) -> list[list[int]]:
    """The columns that may be the latitude, and those that may be the longitude.

    Inside a word, as in ``INTPTLAT``, "lat" counts only if another name has "lon" in its place.
    """
    found = [named(names, LATITUDE), named(names, LONGITUDE)]
    if all(found) or not any("lat" in name.casefold() for name in names) or axes(names):
        return found
    column_of = {key(name): at for at, name in enumerate(names)}
    twins = [
        (at, column_of[twin])
        for name, at in column_of.items()
        for word in LONGITUDE
        if (twin := re.sub("(.*)lat(?:itude)?", rf"\1{word}", name[:99], count=1)) != name[:99]
        and twin in column_of
    ]
    return [list(axis) for axis in zip(*twins, strict=True)] or found


def axes(names: Sequence[str], *, qualified: bool = False) -> list[list[int]]:
    """The columns that may be x, y and z; or x1, x2 and so on.

    With ``qualified``, names such as ``X_CENTROID`` count too.
    """
    keys = [_QUALIFIER.sub("", key(name)) if qualified else key(name) for name in names]
    keys = [_AXIS_NOISE.sub("", name) for name in keys]
    found = [[at for at, name in enumerate(keys) if name in axis] for axis in _AXES]
    if found[0] and found[1]:
        return [columns for columns in found if columns]
    numbered = [[at] for at, name in enumerate(keys) if re.fullmatch(r"x\d+", name)]
    if len(numbered) > 1 and not any(re.fullmatch(r"y\d+", name) for name in keys):
        return numbered
    return found[:1] if found[0] and len(names) <= 2 else []


def has_coordinates(names: Sequence[str]) -> bool:
    latitudes, longitudes = degrees(names)
    return bool(latitudes and longitudes and latitudes != longitudes) or len(axes(names)) > 1


def ends(names: Sequence[str]) -> tuple[str | None, int, int] | None:
    """The format that the names of a row's two ends suggest, and their columns."""
    whole = [key(name) for name in names]
    stems = [re.sub(r"(?<=.)(id|name)$", "", name) for name in whole]
    for format, tails, heads in _ENDS:
        for keys, tail, head in product((stems, whole), tails, heads):
            if keys.count(tail) == keys.count(head) == 1:
                return format, keys.index(tail), keys.index(head)
    return None


def is_known(names: Sequence[str], given: Iterable[Hashable] = ()) -> bool:
    """Whether a row holds well-known column names, or those that the caller has ``given``."""
    keys = set(map(key, names))
    wanted = {name for name in map(key, map(str, given)) if not name.isdigit()}
    has_shapes = keys.intersection(_SHAPES) and not any(map(str.isdigit, keys))
    return bool(has_coordinates(names) or ends(names) or has_shapes or (wanted and wanted <= keys))


def lengths(names: Sequence[str]) -> list[int]:
    """The columns that may hold a distance.

    ArcGIS calls its measures ``Total_…``. Its ``Shape_Length`` is only that of the line it draws.
    """
    drawn = [at for at, name in enumerate(names) if key(name) in ("shapelength", "shapeleng")]
    others = ["" if at in drawn else name for at, name in enumerate(names)]
    found = named(others, _LENGTHS)
    if not any(key(names[at]) in _LENGTHS for at in found):
        totals = (at for at, name in enumerate(names) if _words(name)[:1] == ["total"])
        found += [at for at in totals if at not in found and set(_words(names[at])) & {*_UNITS}]
    return found or named(others, _UNITS) or drawn


def is_identifier(name: str) -> bool:
    """Whether numbers under this name would be codes, and no measurements."""
    return bool(_IDENTIFIER.fullmatch(key(name))) or _words(name)[-1:] in (["id"], ["code"])


def label_candidates(names: Sequence[str]) -> list[int]:
    """Columns that may name the sites, the likeliest first."""
    keys = [key(name) for name in names]
    words = [_words(name)[-1:] for name in names]

    def called(wanted: Sequence[str]) -> list[int]:
        return [at for word in wanted for at, name in enumerate(keys) if name == word]

    return [
        *called(_NAMES),
        *(at for at, last in enumerate(words) if last == ["name"]),
        *called(_CODES),
        *called(_PLACES),
        *(at for at in range(len(keys))[:1] if keys[at].endswith(("id", "code", "num"))),
    ]


def _words(name: str) -> list[str]:
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())
