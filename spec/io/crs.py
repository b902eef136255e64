"""Coordinate reference systems. x is always east and y north, whatever a system's own order."""

import re
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

Point = tuple[float, float]
WGS84 = "EPSG:4326"
CRS_REMEDY = "Write its code, such as EPSG:2285; a GIS shows it among a layer's properties."

_CODE = re.compile(r"(?:([A-Za-z_]+)[\s:]+)?(\d+|CRS84)", re.IGNORECASE)
_DEFINITION = re.compile(r"\+proj=|[A-Za-z_]+\s*\[")  # PROJ would match any other text to a name
_NAMES_A_FILE = re.compile(r"(?:grids|init|file|model)\s*=(?!@null\b)|PARAMETERFILE|_GRIDS", re.I)
_MARGIN_DEGREES = 3.0  # utilities carry one zone across a whole state
_CITY_DEGREES = 2.0  # no feeder spans more


def crs_text(text: str) -> str:
    """The usual spelling of a code, or else the definition. Raises ValueError with the cause."""
    code = _CODE.fullmatch(text := text.strip())
    text = f"{code[1] or 'EPSG'}:{code[2]}".upper() if code else text
    if text in (WGS84, "OGC:CRS84"):  # they differ only in the order of their axes
        return WGS84
    _parsed(text)
    return text


def crs_name(crs: str) -> str:
    """Such as "EPSG:2285 (NAD83 / Washington North (ft))"."""
    name = _parsed(crs).name
    return f"{crs} ({name})" if _CODE.fullmatch(crs) else name


def metres_per_unit(crs: str) -> float | None:
    """The length of a system's unit; None for longitude and latitude."""
    if crs == WGS84:
        return None
    system = _parsed(crs)
    return None if system.is_geographic else system.axis_info[0].unit_conversion_factor


def to_degrees(crs: str, points: Any) -> Any:
    """An array of each (x, y)'s longitude and latitude in WGS 84, with NaN where it has none.

    Raises ValueError, with words to follow "the coordinates", if most cannot be in the system.
    """
    import numpy as np

    x, y = np.array(points, dtype=float).reshape(-1, 2).T
    if are_unprojected(crs, zip(x, y, strict=True)):
        raise ValueError(f"look like longitude and latitude, and not like {crs_name(crs)}")
    with _offline(), np.errstate(invalid="ignore"):
        lon, lat = found = np.array(_transformer(crs).transform(x.tolist(), y.tolist()))
        fits = (abs(lon) <= 180) & (abs(lat) <= 90)
        found[:, ~fits] = np.nan
        if area := _parsed(crs).area_of_use:
            width = (area.east - area.west) % 360 or 360  # an area may cross the date line
            fits &= (lon - area.west + _MARGIN_DEGREES) % 360 <= width + 2 * _MARGIN_DEGREES
            fits &= (area.south - _MARGIN_DEGREES <= lat) & (lat <= area.north + _MARGIN_DEGREES)
    if 2 * fits.sum() < len(fits):
        first = fits.argmin()
        raise ValueError(
            f"cannot be in {crs_name(crs)}: ({x[first]:.10g}, {y[first]:.10g}) is outside its area"
        )
    return found.T.round(9)


def are_unprojected(crs: str, points: Iterable[Point]) -> bool:
    """Whether these must be degrees, though `crs` is a plane: no town is at a code's origin."""
    if not (_CODE.fullmatch(crs) and metres_per_unit(crs)):
        return False
    return {abs(x) <= 180 and abs(y) <= 90 for x, y in points if x or y} == {True}


def could_be_degrees(points: Collection[Point]) -> bool:
    """Whether these could be the longitudes and latitudes of one town."""
    xs, ys = [x for x, _ in points], [y for _, y in points]
    return (
        all(abs(x) <= 180 and abs(y) <= 90 for x, y in points)
        and bool(points)
        and max(max(xs) - min(xs), max(ys) - min(ys)) < _CITY_DEGREES
        and max(map(abs, xs + ys)) > _CITY_DEGREES
    )


@lru_cache(maxsize=16)
def _transformer(crs: str) -> "Transformer":
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return Transformer.from_crs(_parsed(crs), WGS84, always_xy=True)
    except ProjError as error:
        raise ValueError(f"cannot be put on the Earth from {crs_name(crs)}") from error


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
