"""Coordinate reference systems. x is always east and y north, whatever a system's own order."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyproj import CRS

Point = tuple[float, float]
WGS84 = "EPSG:4326"
CRS_REMEDY = "Write its code, such as EPSG:2285; a GIS shows it among a layer's properties."

_CODE = re.compile(r"(?:([A-Za-z_]+)[\s:]+)?(\d+|CRS84)", re.IGNORECASE)
_DEFINITION = re.compile(r"\+proj=|[A-Za-z_]+\s*\[")  # PROJ would match any other text to a name
_NAMES_A_FILE = re.compile(r"(?:grids|init|file|model)\s*=(?!@null\b)|PARAMETERFILE|_GRIDS", re.I)
_MARGIN_DEGREES = 3.0  # utilities carry one zone across a whole state


def crs_text(text: str) -> str:
    """The usual spelling of a code, or else the definition. Raises ValueError with the cause."""
    code = _CODE.fullmatch(text := text.strip())
    text = f"{code[1] or 'EPSG'}:{code[2]}".upper() if code else text
    _parsed(text)
    return text


def crs_name(crs: str) -> str:
    """Such as "EPSG:2285 (NAD83 / Washington North (ft))"."""
    name = _parsed(crs).name
    return f"{crs} ({name})" if _CODE.fullmatch(crs) else name


def metres_per_unit(crs: str) -> float | None:
    """None for a system of longitude and latitude."""
    system = _parsed(crs)
    return None if system.is_geographic else system.axis_info[0].unit_conversion_factor


def to_degrees(crs: str, points: Sequence[Point]) -> list[Point | None]:
    """Each point's longitude and latitude in WGS 84, or None if it cannot be in the system."""
    import numpy as np
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    system = _parsed(crs)
    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    with _offline(), np.errstate(invalid="ignore"):
        try:
            transformer = Transformer.from_crs(system, WGS84, always_xy=True)
        except ProjError:  # it is not of this planet
            return [None] * len(points)
        lon, lat = np.array(transformer.transform(x.tolist(), y.tolist()))
        fits = (abs(lon) <= 180) & (abs(lat) <= 90)
        if area := system.area_of_use:
            width = (area.east - area.west) % 360 or 360  # an area may cross the date line
            fits &= (lon - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
            fits &= (area.south - _MARGIN_DEGREES <= lat) & (lat <= area.north + _MARGIN_DEGREES)
    found = zip(lon.round(9).tolist(), lat.round(9).tolist(), strict=True)
    return [point if fit else None for point, fit in zip(found, fits.tolist(), strict=True)]


@lru_cache(maxsize=16)
def _parsed(text: str) -> "CRS":
    from pyproj import CRS  # slow to import, and seldom needed
    from pyproj.exceptions import CRSError

    if _NAMES_A_FILE.search(text):
        raise ValueError("names a file of its own, which is never opened")
    if not (_CODE.fullmatch(text) or _DEFINITION.match(text)):
        raise ValueError("is not a coordinate system")
    try:
        system = CRS(text)
    except CRSError as error:
        raise ValueError("is not a known coordinate system") from error
    if not (system.is_projected or system.is_geographic):
        raise ValueError("is not a system of places on a map")
    return system


@contextmanager
def _offline() -> Iterator[None]:
    """PROJ downloads datum grids if the environment lets it. Without them it is metres off."""
    from pyproj import network

    was_enabled = network.is_network_enabled()  # type: ignore[attr-defined]
    network.set_network_enabled(False)  # type: ignore[attr-defined]
    try:
        yield
    finally:
        network.set_network_enabled(was_enabled)  # type: ignore[attr-defined]
