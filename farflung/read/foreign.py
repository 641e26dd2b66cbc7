"""Formats that are not read, so that the error can say what a file is."""

import re

from farflung.errors import InputError

_SIGNATURES = {
    rb"PK\x03\x04.{26}mimetype.{0,40}opendocument(?!.spreadsheet)": "an OpenDocument file",
    rb"%PDF-": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "a picture",
    rb"II\*\0|MM\0\*": "a TIFF raster",
    rb"RD[XA][23]\n|X\n\0\0\0": "an R data file",
    rb"\x89HDF": "an HDF5 file",
    rb"CDF[\x01\x02\x05]": "a NetCDF file",
    rb"MATLAB \d\.\d MAT-file": "a MATLAB file",
    rb"ARROW1\0|FEA1\0": "an Arrow or Feather file",
    rb"\x80[\x02-\x05]": "a Python pickle",
    rb"<stata_dta>": "a Stata file",
    rb"\$FL[23]@": "an SPSS file",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access database",
    rb"\0\0\0.\n\tOSMHeader": "an OpenStreetMap PBF file",
    rb"AC10\d\d\0": "an AutoCAD drawing",
    rb"7z\xbc\xaf": "a 7-Zip archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"BZh\d1AY": "a bzip2 archive",
    rb"\xfd7zXZ": "an xz archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb".{257}ustar(\0|  \0)": "a tar archive",
}
_MARKUP = {"html": "a web page", "osm": "OpenStreetMap XML", "gexf": "a GEXF graph"}


def refuse_foreign(data: bytes) -> None:
    for signature, name in _SIGNATURES.items():
        if re.match(signature, data, re.DOTALL):
            mend = "unpack it" if name.endswith("archive") else "save it as CSV, xlsx or GeoJSON"
            raise InputError(f"it is {name}, which Farflung does not read; {mend}")
    if (root := markup_root(data)) and root != "graphml":
        name = _MARKUP.get(root, f"XML of the kind <{root[:40]}>")
        raise InputError(f"it is {name}, which Farflung does not read; save it as CSV or GraphML")


def markup_root(data: bytes) -> str | None:
    """The name of the outermost element, if the file is XML or HTML in any encoding."""
    head = data[: 2**16].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    if not re.match(rb"(?i)<(\?xml|!--|!doctype|html|graphml|(\w+:)?(kml|gpx)\b)", head):
        return None
    root = re.search(rb"<(?:\w+:)?(\w+)", re.sub(rb"(?s)<!--.*?(-->|\Z)", b"", head))
    return root[1].decode().lower() if root else "xml"
