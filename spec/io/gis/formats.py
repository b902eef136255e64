"""Screening a GeoJSON file, a GeoPackage or a shapefile, so that GDAL reads it and nothing else."""

import codecs
import json
import re
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from grideco.spec.diagnostics import listed, quoted, suggestion
from grideco.spec.io.crs import CRS_REMEDY, WGS84, crs_text
from grideco.spec.io.gis.gdal import Layer, UnreadableError, private_copy, read_with_gdal
from grideco.spec.io.text import decode, encoding_warnings, parse_json

SHAPEFILE_MARK = b"\0\0\x27\x0a"
SQLITE_MARK = b"SQLite format 3\0"

_CRS_NAME = re.compile(r"(EPSG|ESRI|OGC)(?:[:/][\d.]*)?[:/](\w+)(?:,|$)", re.IGNORECASE)
_PLAIN_SQL = re.compile(
    r'CREATE (?:TABLE|(?:UNIQUE )?INDEX|TRIGGER|VIRTUAL TABLE (?:\w+|"[^"]+") USING rtree)\b', re.I
)
_WINDOWS_OR_NONE = (0, 87)  # a .dbf's language byte, as writers that do not care leave it
# Windows' code pages that Python does not know by their numbers.
_CODE_PAGES = {"10000": "mac-roman", "20127": "ascii", "20866": "koi8-r", "21866": "koi8-u"}
_CODE_PAGES |= {"20932": "euc-jp", "51932": "euc-jp", "51949": "euc-kr", "54936": "gb18030"}


def choose_layer(names: list[str], wanted: str | None, key: str | None) -> str:
    """The `wanted` one of a file's layers, or its only one. The scenario's `key` names it."""
    if wanted is None and len(names) == 1:
        return names[0]
    for name in sorted(names, key=lambda name: name != wanted):
        if wanted is not None and name.casefold() == wanted.casefold():
            return name
    if not names:
        raise UnreadableError("this file holds no layer", "Export the layer again.")
    those = listed(map(quoted, names), 30)
    if wanted is not None:
        remedy = f"{suggestion(wanted, names)}It has {those}."
        raise UnreadableError(f"this file has no layer {quoted(wanted)}", remedy)
    remedy = f"Name one in {key}." if key else "Export that one as a file of its own."
    raise UnreadableError(f"this file has several layers: {those}", remedy)


def read_geojson(content: bytes, path: Path) -> Layer:
    remedy, systems, drawn = "Export it again as GeoJSON.", list[Any](), list[bool]()

    def screened(part: dict[str, Any]) -> dict[str, Any]:
        # A `crs` may be a link, which GDAL would fetch.
        for key in [key for key in part if key[:3].lower() == "crs"]:
            if isinstance(part[key], dict):
                systems.append(part.pop(key).get("properties"))
        if part.get("type") == "Feature":
            drawn.append(bool(part.get("geometry")))
            if "id" in part and isinstance(cells := part.get("properties") or {}, dict):
                part["properties"] = {"id": part.pop("id")} | cells
        return part

    document = parse_json(decode(content, path), path, remedy, screened)
    kind = document.get("type") if isinstance(document, dict) else None
    if kind and kind not in ("Feature", "FeatureCollection", "Topology"):
        document = screened({"type": "Feature", "geometry": document})
    if not drawn:
        raise UnreadableError("this file holds no GeoJSON features", remedy)
    features = document.get("features") if kind == "FeatureCollection" else [document]
    text = json.dumps({"type": "FeatureCollection", "features": features})
    with private_copy({"layer.geojson": text.encode()}) as copy:
        layer = read_with_gdal(copy, None, "GeoJSON:", DATE_AS_STRING="YES", ARRAY_AS_STRING="YES")
    if not len(layer.shapes) == len(drawn) == len(features):
        raise UnreadableError("some of this file's features are not GeoJSON features", remedy)
    lost = {k + 1 for k, shape in enumerate(layer.shapes) if drawn[k] and shape is None}
    crs = _named_crs(systems[-1]) if systems else WGS84 if _fits_degrees(layer) else None
    return replace(
        layer, crs=crs, malformed=frozenset(lost), warnings=encoding_warnings(content, path)
    )


def _named_crs(properties: Any) -> str:
    name = str(properties.get("name")) if isinstance(properties, dict) else ""
    code = _CRS_NAME.search(name)
    try:
        return crs_text(f"{code[1]}:{code[2]}" if code else "")
    except ValueError as error:
        cause = "this file's 'crs' does not name a known coordinate system"
        raise UnreadableError(cause, CRS_REMEDY) from error


def _fits_degrees(layer: Layer) -> bool:
    """GeoJSON is meant to be in degrees, but some programs write any system and do not say so."""
    import shapely

    sizes = abs(shapely.get_coordinates(layer.shapes)).max(axis=1, initial=0)
    return bool((sizes <= 360).sum() >= len(sizes) / 2)


def read_geopackage(content: bytes, wanted: str | None, key: str | None) -> Layer:
    """A GeoPackage's layer. Views and virtual tables could open other files, so none is run."""
    import sqlite3

    with private_copy({"layer.gpkg": content}) as copy:
        try:
            with closing(sqlite3.connect(copy, isolation_level=None)) as database:
                parts = database.execute("SELECT type, name, sql FROM sqlite_master").fetchall()
                views = [name for kind, name, _ in parts if kind == "view"]
                for kind, name, sql in parts:
                    if kind == "view":
                        database.execute('DROP VIEW "{}"'.format(name.replace('"', '""')))
                    elif sql and not _PLAIN_SQL.match(sql):
                        cause = (
                            f"its table {quoted(name)} is virtual, and may stand for other files"
                        )
                        raise UnreadableError(cause, "Export the layer to a new GeoPackage.")
                query = "SELECT table_name, data_type FROM gpkg_contents ORDER BY table_name"
                kinds = dict(database.execute(query).fetchall())
        except (sqlite3.Error, UnicodeError, TypeError) as error:
            cause = f"this is not a GeoPackage, or it is damaged ({error})"
            raise UnreadableError(cause, "Export the layer again.") from error
        drawn = [name for name, kind in kinds.items() if kind == "features"]
        tables = [name for name, kind in kinds.items() if kind == "attributes"]
        name = choose_layer(drawn + tables if wanted or not drawn else drawn, wanted, key)
        if name in views:
            cause = f"the layer {quoted(name)} is a view, which is never run"
            raise UnreadableError(cause, "Export it as a layer of its own.")
        return read_with_gdal(copy, name)


def read_shapefile(parts: Mapping[str, bytes], stem: str) -> Layer:
    """The layer in `parts`, by suffix. A .dbf alone is a table, and a lost .shx is made again."""
    files, warnings = dict(parts), []
    shapes, table = parts.get(".shp"), parts.get(".dbf")
    if table is None:
        raise UnreadableError(
            f"this shapefile has no {stem}.dbf, which holds its names and other columns",
            "Keep its .shp, .shx, .dbf and .prj together, or export GeoJSON in EPSG:4326.",
        )
    # A zero among the first bytes also ends the text in which other drivers seek their marks.
    if len(table) < 33 or table[7] or (shapes is not None and shapes[:4] != SHAPEFILE_MARK):
        raise UnreadableError("this is not a shapefile", "Export the layer again.")
    start, width = (int.from_bytes(table[at : at + 2], "little") for at in (8, 10))
    count = int.from_bytes(table[4:8], "little")
    if len(table) < start + count * width or (
        shapes and len(shapes) < 2 * int.from_bytes(shapes[24:28], "big")
    ):
        raise UnreadableError("this shapefile is cut short", "Download or copy it again.")
    if ".shx" in parts and len(parts[".shx"]) != 100 + 8 * count:
        cause = f"the parts of this shapefile do not all have {count:,} features"
        raise UnreadableError(cause, "Take its .shp, .shx and .dbf from one export.")
    named = parts.get(".cpg", b"").translate(None, b"\0\x1a").decode("ascii", "ignore").strip()
    encoding = _encoding(named)
    if not encoding:  # GDAL then goes by the language byte, if that says anything
        files.pop(".cpg", None)
        is_utf8 = table[start:].decode(errors="ignore").encode() == table[start:]
        if table[29] in _WINDOWS_OR_NONE:
            encoding = "utf-8" if is_utf8 else "cp1252"
        if encoding == "cp1252":
            lack = (
                f"the unknown code page {quoted(named)}"
                if named
                else "no .cpg to name its encoding"
            )
            warnings.append(f"{stem}.dbf has {lack}: read as Windows-1252.")
    if encoding:
        files[".cpg"] = b"ISO-8859-1"  # GDAL then returns each byte as one character
    if ".prj" in parts:  # pyogrio takes only UTF-8, and GDAL no byte-order mark
        files[".prj"] = parts[".prj"].decode("utf-8-sig", "replace").encode()
    first = ".dbf" if shapes is None else ".shp"
    with private_copy({f"layer{part}": files[part] for part in (first, *files)}) as copy:
        layer = read_with_gdal(copy)

    def decoded(cell: Any) -> Any:
        is_text = encoding and isinstance(cell, str)
        return cell.encode("latin-1").decode(encoding, "replace") if is_text else cell

    columns = {decoded(name): [*map(decoded, cells)] for name, cells in layer.columns.items()}
    if any(
        isinstance(cell, str) and "\ufffd" in cell for cell in chain(columns, *columns.values())
    ):
        warnings.append(
            f"Some text in {stem}.dbf is not valid {encoding or 'in its code page'}, and shows as "
            f"\ufffd. Name the right code page in {stem}.cpg."
        )
    return replace(layer, columns=columns, has_cut_names=True, warnings=warnings)


def _encoding(code_page: str) -> str | None:
    """Python's name for what a .cpg says: 65001, UTF8, ANSI 1251, OEM 850, 88592, Big5..."""
    plain = re.sub(r"[\W_]", "", code_page.lower())
    number = re.fullmatch(r"(?:ansi|oem|cp|codepage|windows|win|ibm|dos|ms|iso)?(\d{3,6})", plain)
    if number and number[1].startswith("8859"):
        plain = f"iso8859-{number[1][4:]}"
    elif number and 28591 <= int(number[1]) <= 28606:  # Windows' numbers for ISO 8859
        plain = f"iso8859-{int(number[1]) - 28590}"
    elif number:
        plain = _CODE_PAGES.get(number[1], f"cp{number[1]}")
    for name in (plain, code_page):
        with suppress(LookupError, ValueError):
            if b"a\\n+".decode(name) == "a\\n+":  # a .dbf's encoding keeps ASCII as it is
                return codecs.lookup(name).name
    return None
