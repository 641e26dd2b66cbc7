"""A layer of a GeoPackage.

It is an SQLite database, whose views, triggers and virtual tables are programs: they can run for
ever or open other files. They are taken out of the copy before GDAL sees it.
"""

import sqlite3
from contextlib import closing

from farflung.core.projection import require_self_contained
from farflung.errors import InputError
from farflung.read.gis.gdal import private_copy, read_layer
from farflung.read.gis.layer import Layer, chosen_layer, require_room
from farflung.read.hints import note
from farflung.read.options import Options

SQLITE_MARK = b"SQLite format 3\0"


def read_geopackage(data: bytes, options: Options, log: bytes | None = None) -> Layer:
    """``log`` is its ``-wal`` file, which holds the latest edits while a program has it open."""
    with private_copy({".gpkg": data} | ({".gpkg-wal": log} if log else {})) as path:
        with closing(sqlite3.connect(path, isolation_level=None)) as database:
            _keep_stored_tables(database)
        with closing(sqlite3.connect(path)) as database:
            name = _checked_layer(database, options.layer)
            undefined = "SELECT table_name FROM gpkg_geometry_columns WHERE srs_id IN (0, -1)"
            has_crs = (name,) not in database.execute(undefined).fetchall()
        note(f"layer {name!r}")
        layer = read_layer(path, options, name)
    return layer if has_crs else layer._replace(crs=None)


def _keep_stored_tables(database: sqlite3.Connection) -> None:
    database.execute("PRAGMA writable_schema = ON")
    database.execute(
        "DELETE FROM sqlite_master WHERE sql IS NOT NULL"
        " AND sql NOT LIKE 'CREATE TABLE %' AND sql NOT LIKE 'CREATE UNIQUE INDEX %'"
    )


def _checked_layer(database: sqlite3.Connection, wanted: str | None) -> str:
    listed = "SELECT name, length(sql) FROM sqlite_master WHERE type = 'table'"
    tables = {name.casefold(): (name, size) for name, size in database.execute(listed)}
    if "gpkg_contents" not in tables:
        raise InputError("it is an SQLite database and no GeoPackage; save it as one, or as CSV")
    for key, (name, size) in tables.items():
        if key.startswith("gpkg"):
            _require_stored(database, name, size)
    contents = database.execute("SELECT table_name, data_type FROM gpkg_contents").fetchall()
    features = [name for name, kind in contents if kind == "features"]
    plain = [name for name, kind in contents if kind == "attributes"]
    name = chosen_layer(features if features and wanted is None else features + plain, wanted)
    if name.casefold() not in tables:
        raise InputError(f"the layer {name!r} is a view or a link, not data; save it as a table")
    _require_stored(database, *tables[name.casefold()])
    in_use = "SELECT * FROM gpkg_spatial_ref_sys WHERE srs_id IN "
    for system in database.execute(in_use + "(SELECT srs_id FROM gpkg_geometry_columns)"):
        require_self_contained(" ".join(map(str, system)))
    return name


def _require_stored(database: sqlite3.Connection, table: str, definition_size: int) -> None:
    """Computed cells and defaults take no room in the file, and any amount once they are read."""
    computed = "SELECT name FROM pragma_table_xinfo(?) WHERE hidden = 2"
    if column := database.execute(computed, (table,)).fetchone():
        raise InputError(f"the column {column[0]!r} of {table!r} is computed; save its values")
    quoted = table.replace('"', '""')
    (rows,) = database.execute(f'SELECT count(*) FROM "{quoted}"').fetchone()
    require_room(size=rows * definition_size)
