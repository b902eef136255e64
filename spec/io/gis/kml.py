"""KML. GDAL gets the bare geometries, so that no link, style or entity can lead it elsewhere.

Attributes are taken here, since GDAL reads them only in some builds and never from a description.
"""

import html
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from grideco.spec.diagnostics import Notice
from grideco.spec.io.crs import WGS84
from grideco.spec.io.gis.formats import choose_layer
from grideco.spec.io.gis.gdal import Layer, UnreadableError, private_copy, read_with_gdal
from grideco.spec.io.text import decode, encoding_warnings

_REMEDY = "Save it again as KML."
_PARTS = ("MultiGeometry", "Point", "LineString", "LinearRing", "Polygon")
_PARTS_WITHIN = (*_PARTS, "outerBoundaryIs", "innerBoundaryIs", "coordinates")
_DEEPEST = 20
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_POSITION = re.compile(rf"{_NUMBER}(?:,{_NUMBER}){{1,2}}")
# ArcGIS writes a feature's attributes as a table in its description.
_CELL = r"<t[dh][^<>]*>([^<>]*)</t[dh]>\s*"
_TABLE_ROW = re.compile(rf"<tr[^<>]*>\s*{_CELL}{_CELL}</tr>", re.IGNORECASE)


def read_kml(content: bytes, path: Path, folder: str | None) -> Layer:
    """The placemarks of every folder, or of the one that is named."""
    warnings: list[str] = []
    root = _parse(content, path, warnings)
    links = next(root.iter("NetworkLink"), None) is not None
    if folder is not None:
        groups = [each for each in root.iter() if each.tag in ("Folder", "Document")]
        names = [each.findtext("name", "").strip() for each in groups]
        root = groups[names.index(choose_layer([*filter(None, names)], folder, None))]
    marks = list(root.iter("Placemark"))
    if not marks:
        cause = "this KML holds no placemarks" + ", only links, which are never followed" * links
        raise UnreadableError(cause, "Export the places themselves, and not a network link.")
    geometries = ["".join(_bare(part) for part in mark if part.tag in _PARTS) for mark in marks]
    body = "".join(f"<Placemark>{'' if '?' in at else at}</Placemark>" for at in geometries)
    text = f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{body}</Document></kml>'
    with private_copy({"layer.kml": text.encode()}) as copy:
        layer = read_with_gdal(copy)
    if len(layer.shapes) != len(marks):
        raise UnreadableError("some of this file's placemarks cannot be read", _REMEDY)
    records = [dict(_attributes(mark)) for mark in marks]
    headings = dict.fromkeys(heading for record in records for heading in record)
    lost = {k + 1 for k, shape in enumerate(layer.shapes) if geometries[k] and shape is None}
    unfollowed = f"{path.name} has network links, which are not followed."
    return replace(
        layer,
        columns={heading: [record.get(heading) for record in records] for heading in headings},
        crs=WGS84,
        malformed=frozenset(lost),
        warnings=warnings + [Notice(unfollowed, "partly_read")] * links,
    )


def _parse(content: bytes, path: Path, warnings: list[str]) -> Element:
    """With no regard for namespaces, which exporters often leave undeclared."""

    def refuse(*_: object) -> None:
        raise UnreadableError("this KML declares entities, which are not read", _REMEDY)

    def tree(source: bytes | str) -> Element:
        builder, parser = TreeBuilder(), expat.ParserCreate()
        parser.StartElementHandler = lambda tag, keys: builder.start(tag.rpartition(":")[2], keys)
        parser.EndElementHandler = lambda tag: builder.end(tag.rpartition(":")[2])
        parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse
        parser.Parse(source, True)
        return builder.close()

    try:
        return tree(content)
    except (expat.ExpatError, ValueError, LookupError):  # it may not be in the encoding it declares
        warnings += encoding_warnings(content, path)
        try:
            return tree(re.sub(r"\A(\s*)<\?xml.*?\?>", r"\1", decode(content, path)))
        except expat.ExpatError as error:
            cause = f"this is not KML: {expat.ErrorString(error.code)}"
            raise UnreadableError(cause, _REMEDY, error.lineno) from error


def _bare(part: Element, depth: int = 0) -> str:
    """A geometry's tags and numbers, with "?" for what is neither."""
    if part.tag == "coordinates":
        positions = re.sub(r", +", ",", part.text or "").split()
        inner = (
            " ".join(positions) if positions and all(map(_POSITION.fullmatch, positions)) else "?"
        )
    elif depth < _DEEPEST:
        inner = "".join(_bare(each, depth + 1) for each in part if each.tag in _PARTS_WITHIN)
    else:
        inner = ""
    return f"<{part.tag}>{inner or '?'}</{part.tag}>"


def _attributes(mark: Element) -> Iterator[tuple[str, str]]:
    """Of two with one name, the later holds."""
    pairs = [("name", mark.findtext("name", ""))]
    for heading, cell in _TABLE_ROW.findall(mark.findtext("description", "")):
        pairs.append((html.unescape(heading), html.unescape(cell).replace("<Null>", "")))
    pairs += ((each.get("name", ""), each.findtext("value", "")) for each in mark.iter("Data"))
    pairs += ((each.get("name", ""), each.text or "") for each in mark.iter("SimpleData"))
    for heading, cell in pairs:
        if cell.strip():
            yield "name" if heading.casefold() == "name" else heading.strip(), cell
