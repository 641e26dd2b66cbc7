"""KML and GPX. GDAL gets only their places, in a document that refers to nothing."""

import codecs
import re
from collections.abc import Iterator, Sequence
from itertools import filterfalse
from xml.etree.ElementTree import Element, TreeBuilder, tostring
from xml.parsers import expat

from farflung.core.memory import require_memory
from farflung.errors import InputError
from farflung.read.gis.gdal import private_copy, read_layer
from farflung.read.gis.layer import Layer, chosen_layer
from farflung.read.hints import note, warn
from farflung.read.options import Options
from farflung.read.text import decode

BYTES_PER_XML_BYTE = 40  # for our tree and GDAL's

_HEAD_BYTES = 8192  # GDAL picks a driver from fewer than these, so ours hold nothing of the file
_DEEPEST = 80  # elements within elements; GDAL's KML reader gives up at 100
_ONLY_FOR_SHOW = ("styleUrl", "Style", "StyleMap", "Link", "Region", "LookAt", "Camera")
_NUMBER = r"[-+]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_POSITION = re.compile(rf"{_NUMBER},{_NUMBER}(?:,(?:{_NUMBER})?)?", re.ASCII)
_GPX_LAYERS = {"waypoints": "wpt", "route_points": "rte/rtept", "track_points": "trk/trkseg/trkpt"}


def read_kml(documents: Sequence[bytes], options: Options) -> Layer:
    """The placemarks of all folders, or of the one that is named as the layer."""
    roots = [_tree(data, options) for data in documents]
    found = [each for root in roots for each in _placemarks(root, ())]
    if options.layer is not None:
        names = dict.fromkeys(name for folders, _ in found for name in folders)
        wanted = chosen_layer(list(names), options.layer)
        found = [(folders, mark) for folders, mark in found if wanted in folders]
    links = sum(len(root.findall(".//NetworkLink")) for root in roots) - (len(roots) - 1)
    unread = f"its links to other files ({links:,}) are not followed; save their places in it"
    if not found:
        raise InputError(unread if links > 0 else "it has no placemarks")
    for at, (_, mark) in enumerate(found, 1):
        _check_positions(mark, at)
    schemas = [schema for root in roots for schema in root.iter("Schema")]
    body = _text([*schemas, *(mark for _, mark in found)])
    root = '<kml xmlns="http://www.opengis.net/kml/2.2">'
    layer = _read(".kml", root, f"<Document>{body}</Document></kml>", options)
    if links > 0:
        warn(unread)
    return _with_folders(layer, [folders[-1] if folders else "" for folders, _ in found])


def read_gpx(data: bytes, options: Options) -> Layer:
    root = _tree(data, options)
    filled = [name for name, path in _GPX_LAYERS.items() if root.find(path) is not None]
    name = chosen_layer(filled, options.layer)
    for at, point in enumerate(root.iterfind(_GPX_LAYERS[name]), 1):
        for axis in ("lat", "lon"):  # GDAL would take 0 for a wrong one, and drop a missing one
            if not re.fullmatch(_NUMBER, cell := point.get(axis, "").strip(), re.ASCII):
                raise InputError(f"point {at} has the {axis} {cell[:40]!r}; write it as in 60.5")
    version = "1.0" if root.get("version") == "1.0" else "1.1"
    body = _text(root.findall(_GPX_LAYERS[name].partition("/")[0]))
    note(f"layer {name!r}")
    return _read(".gpx", f'<gpx version="{version}">', f"{body}</gpx>", options, name)


def _read(suffix: str, root: str, rest: str, options: Options, name: str | None = None) -> Layer:
    head = f'<?xml version="1.0" encoding="UTF-8"?>\n{root}'.ljust(_HEAD_BYTES)
    with private_copy({suffix: (head + rest).encode()}) as path:
        return read_layer(path, options, name)


def _text(elements: Sequence[Element]) -> str:
    return "".join(tostring(element, "unicode") for element in elements)


def _placemarks(
    parent: Element, folders: tuple[str, ...]
) -> Iterator[tuple[tuple[str, ...], Element]]:
    """Each one with the names of the folders around it, the outermost first."""
    for child in parent:
        if child.tag == "Placemark":
            child[:] = [part for part in child if part.tag not in _ONLY_FOR_SHOW]
            yield folders, child
        elif child.tag in ("Document", "Folder"):
            name = child.findtext("name", "").strip()
            yield from _placemarks(child, (*folders, name) if name else folders)


def _check_positions(mark: Element, at: int) -> None:
    """GDAL would put a point at 0, 0 if it cannot read it. An empty one is taken out."""
    for parent in list(mark.iter()):
        for point in parent.findall("Point"):
            if not point.findtext("coordinates", "").strip():
                parent.remove(point)
    for listed in mark.iter("coordinates"):
        positions = ",".join(map(str.strip, (listed.text or "").split(","))).split()
        if wrong := next(filterfalse(_POSITION.fullmatch, positions), None):
            raise InputError(
                f"placemark {at} has the position {wrong[:60]!r}; write the longitude and the "
                "latitude as in 10.5,60.5"
            )
        listed.text = " ".join(positions)


def _with_folders(layer: Layer, folders: list[str]) -> Layer:
    table = layer.table
    if len(table) != len(folders):
        raise InputError(f"only {len(table):,} of its {len(folders):,} placemarks can be read")
    if (count := len(set(folders))) == 1:
        return layer
    note(f"the placemarks of {count:,} folders; the option layer picks one")
    return layer._replace(table=table.extended({"folder": folders}, prefix="kml."))


def _tree(data: bytes, options: Options) -> Element:
    """Tags keep their prefixes, as GDAL wants them, except for that of the format itself."""
    require_memory(BYTES_PER_XML_BYTE * len(data), "this much XML", "save it as a GeoPackage")
    builder = TreeBuilder()
    open_tags: list[str] = []

    def start(tag: str, attributes: dict[str, str]) -> None:
        open_tags.append(tag.removeprefix("kml:").removeprefix("gpx:"))
        if len(open_tags) > _DEEPEST:
            raise InputError(f"its elements are nested over {_DEEPEST} deep; export it again")
        builder.start(open_tags[-1], attributes)

    def refuse_entity(*_: object) -> None:
        raise InputError("it declares XML entities, which are never expanded; remove its DOCTYPE")

    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: builder.end(open_tags.pop())
    parser.CharacterDataHandler = builder.data
    parser.EntityDeclHandler = refuse_entity
    parser.AttlistDeclHandler = refuse_entity  # a default is copied into every element
    text = decode(data, options.encoding or _declared_encoding(data))
    try:
        parser.Parse(text.lstrip(), True)
    except (expat.ExpatError, UnicodeError) as error:
        raise InputError(f"it is not valid XML ({error}); export it again") from None
    return builder.close()


def _declared_encoding(data: bytes) -> str | None:
    """Editors change a file to UTF-8 or from it and leave the declaration, so that is found."""
    declared = re.match(rb"""\s*<\?xml[^>]*encoding=["'](?!(?i:utf))([\w.-]+)""", data[:200])
    if not declared or "\ufffd" not in codecs.decode(data, "utf-8", "replace"):
        return None
    return declared[1].decode()
