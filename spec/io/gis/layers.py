"""Telling a GIS file from a table by its content, and reading one layer of it."""

import io
import os
import re
import zipfile
import zlib
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from grideco.spec.diagnostics import Fault, InputError, Notice
from grideco.spec.io.gis.formats import (
    SHAPEFILE_MARK,
    SQLITE_MARK,
    choose_layer,
    read_geojson,
    read_geopackage,
    read_shapefile,
)
from grideco.spec.io.gis.gdal import Layer, UnreadableError
from grideco.spec.io.gis.kml import read_kml
from grideco.spec.io.reading import FILE_LIMIT, MEGABYTE, SHAPEFILE_PARTS, read_bytes, with_sidecars

_FORMATS = "Export it as a GeoPackage, GeoJSON, a shapefile or KML."
_IN_ARCHIVES = (".shp", ".kml", ".gpkg", ".geojson")
_NOT_LETTERS = b"\0\xef\xbb\xbf\xfe\xff \t\r\n"  # byte-order marks, and the padding of UTF-16


class LayerChoice(NamedTuple):
    name: str | None = None
    key: str | None = None  # where a scenario can give that name


def read_layer(content: bytes, path: Path, choice: LayerChoice) -> Layer | None:
    """The layer in the file `path`, or None if that is no GIS file. Raises InputError."""
    try:
        if content.startswith(b"PK\x03\x04"):
            return _from_archive(content, path, choice)
        if path.suffix.lower() in SHAPEFILE_PARTS or content.startswith(SHAPEFILE_MARK):
            parts = {part.suffix.lower(): read_bytes(part) for part in with_sidecars(path)}
            return read_shapefile(parts, path.stem)
        return _from_one_file(content, path, choice)
    except UnreadableError as error:
        cause, remedy, *line = error.args
        raise InputError(Fault(cause, remedy, path, *line)) from error


def _from_one_file(content: bytes, path: Path, choice: LayerChoice) -> Layer | None:
    head, suffix = content[:4000].translate(None, _NOT_LETTERS), path.suffix.lower()
    if content.startswith(SQLITE_MARK) or suffix == ".gpkg":
        layer = read_geopackage(content, *choice)
        if os.path.isfile(log := f"{path}-wal") and os.path.getsize(log):  # noqa: PTH113, PTH202
            note = f"{path.name} is open in a GIS, and its latest edits are not read. Close it."
            return replace(layer, warnings=[Notice(note, "partly_read")])
        return layer
    if head.startswith(b'{"') or (suffix in (".geojson", ".json") and head[:3] != b'[["'):
        return read_geojson(content, path)
    if suffix == ".kml" or (head.startswith(b"<") and re.search(rb"<(?:\w+:)?kml", head)):
        return read_kml(content, path, choice.name)
    if head.startswith((b"<?xml", b"<OGR")):
        raise UnreadableError("this is XML, but not KML", f"{_FORMATS} A table may be CSV or xlsx.")
    return None


def _from_archive(content: bytes, path: Path, choice: LayerChoice) -> Layer | None:
    """A zip file's layer; None for a workbook. No member is unpacked under its own name."""
    is_named_so = path.suffix.lower() in (".zip", ".kmz")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {
                PurePosixPath(each.filename.replace("\\", "/")): each
                for each in archive.infolist()
                if not re.search(r"(?:^|/)(?:__MACOSX/|\._)", each.filename)
            }
            layers = [name for name in members if name.suffix.lower() in _IN_ARCHIVES]
            if not layers and not is_named_so:
                return None
            if not layers:
                is_esri = any(name.suffix == ".gdbtable" for name in members)
                held = "a file geodatabase, which is not read" if is_esri else "no GIS layer"
                raise UnreadableError(f"this archive holds {held}", _FORMATS)
            if sum(each.file_size for each in members.values()) > FILE_LIMIT:
                cause = f"unpacked, this archive passes the limit of {FILE_LIMIT / MEGABYTE:g} MB"
                raise UnreadableError(cause, "Export only the part that you need.")
            chosen = layers[0]
            if len(layers) > 1 or (choice.name and chosen.suffix.lower() == ".shp"):
                is_clear = len({name.stem for name in layers}) == len(layers)
                names = {name.stem if is_clear else str(name): name for name in layers}
                chosen, choice = names[choose_layer([*names], *choice)], LayerChoice()
            parts = {
                name.suffix.lower(): archive.read(each)
                for name, each in members.items()
                if (name.parent, name.stem.lower()) == (chosen.parent, chosen.stem.lower())
                and (name == chosen or name.suffix.lower() in SHAPEFILE_PARTS)
            }
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError) as error:
        if not is_named_so:
            return None
        cause = f"this archive is damaged, or has a password ({error})"
        raise UnreadableError(cause, "Download it again, or unpack it.") from error
    if (suffix := chosen.suffix.lower()) == ".shp":
        return read_shapefile(parts, chosen.stem)
    return _from_one_file(parts[suffix], path.with_suffix(suffix), choice)
