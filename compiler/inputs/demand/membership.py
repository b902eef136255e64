"""Which of a city's blocks the feeder serves."""

from collections.abc import Sequence

import numpy as np
import shapely

from grideco.compiler.arrays import Flags
from grideco.compiler.inputs.demand.city import City, inside_area
from grideco.compiler.inputs.demand.keyed import why_unjoined
from grideco.spec.diagnostics import InputError, listed, naming
from grideco.spec.io.gis.layers import LayerChoice
from grideco.spec.io.tables.ids import clean_id, join_key, mangled, outer_keys
from grideco.spec.scenario.models import DemandStudy, Scenario
from grideco.spec.sites.table import Site


def follows_candidates(scenario: Scenario | DemandStudy) -> bool:
    """Whether the feeder's blocks are those of its candidate sites."""
    spec = scenario.demand
    by_default = not (spec.blocks or spec.service_area) and scenario.candidates is not None
    return spec.source == "candidates" or spec.blocks == "candidates" or by_default


def feeder_blocks(
    scenario: Scenario | DemandStudy, city: City, sites: Sequence[Site], warnings: list[str]
) -> Flags:
    """Which of the city's blocks the feeder serves. Raises InputError if it serves none."""
    spec = scenario.demand
    if spec.service_area:
        return _in_service_area(scenario, city, warnings)
    if isinstance(spec.blocks, tuple):
        named = [clean_id(block.strip()) for block in spec.blocks]
        served = np.zeros(len(city.ids), dtype=bool)
    elif follows_candidates(scenario):
        named, served = _of_sites(city, sites, warnings)
    else:
        return np.ones(len(city.ids), dtype=bool)
    named = list(dict.fromkeys(named))
    unmatched = _mark(city, named, served, warnings)
    cause = (
        f"{len(unmatched):,} of the feeder's {len(named):,} blocks are not in {city.files[0].name}"
    )
    why = why_unjoined(unmatched, city.ids, nested=True) if unmatched else ""
    if not served.any():
        remedy = "Give the sites' block ids as text, or 'geometry', or list the ids under 'blocks'."
        if unmatched:
            cause, remedy = f"{cause} ({listed(unmatched, 3)})", why
        elif any(city.geometries) and any(at.lat is None and at.x is not None for at in sites):
            cause = "the sites' x and y cannot be matched to the blocks' longitude and latitude"
            remedy = "Give their coordinate system as feeder.crs, or the sites' block ids as text."
        else:
            cause = "no candidate site has a usable block id or lies in a block's shape"
        raise InputError(scenario.fault(("demand", "blocks"), cause, remedy))
    if unmatched:
        blocks = naming("unknown_blocks", unmatched, 3)
        warnings.append(f"{cause} (" + blocks + f"), and add no demand. {why}")
    return served


def site_blocks(city: City, sites: Sequence[Site]) -> list[str | None]:
    """The area that each site's id names, in the city's terms, or else the block around it."""
    around = _blocks_around(city, sites)
    return [
        home or (city.ids[around[number]] if number in around else None)
        for number, home in enumerate(_named_areas(city, sites))
    ]


def _named_areas(city: City, sites: Sequence[Site]) -> list[str | None]:
    """The area that each site's id names, in the city's terms; None if the city has none."""
    ids = dict(zip(city.keys, city.ids, strict=True))
    larger = {outer for key in city.keys for outer in outer_keys(key)}
    homes: list[str | None] = []
    for site in sites:
        key = join_key(site.block or "")
        home = next((ids[each] for each in (key, *outer_keys(key)) if each in ids), None)
        homes.append(home or (site.block if key in larger else None))
    return homes


def _blocks_around(city: City, sites: Sequence[Site]) -> dict[int, int]:
    """The first block whose shape holds each site, both by position."""
    places = ((site.lon, site.lat) for site in sites)
    points = [None if None in place else shapely.Point(place) for place in places]
    pairs = shapely.STRtree(city.shapes).query(np.array(points, object), predicate="intersects")
    return dict(sorted(map(tuple, pairs.T.tolist()), reverse=True))


def _in_service_area(scenario: Scenario | DemandStudy, city: City, warnings: list[str]) -> Flags:
    spec = scenario.demand
    assert spec.service_area is not None
    layer = LayerChoice(spec.service_area_layer, "demand.service_area_layer")
    served = inside_area(city.shapes, spec.service_area, layer, warnings)
    if served.any():
        if lost := [b for b, shape in zip(city.ids, city.geometries, strict=True) if not shape]:
            warnings.append(
                f"{len(lost):,} blocks have no shape ("
                + naming("block_with_no_shape", lost, 3)
                + "), and count as outside the service area."
            )
        return served
    if any(city.geometries):
        cause = "no block has its centre inside this area"
        remedy = "Check the area's place and size, and that longitude comes before latitude."
    else:
        cause = "the blocks have no shapes to find inside this area"
        remedy = "Give 'geometry', or lat and lon columns in a table."
    raise InputError(scenario.fault(("demand", "service_area"), cause, remedy))


def _of_sites(city: City, sites: Sequence[Site], warnings: list[str]) -> tuple[list[str], Flags]:
    """The blocks around the sites whose ids name none, and the ids of the other sites."""
    unusable = {None, *mangled([site.block for site in sites if site.block])}
    around, served = _blocks_around(city, sites), np.zeros(len(city.ids), dtype=bool)
    named, nameless, unknown, elsewhere = [], [], [], []
    for number, (site, home) in enumerate(zip(sites, _named_areas(city, sites), strict=True)):
        block = around.get(number)
        if site.block is None or site.block in unusable:
            nameless.append(block is not None)
        elif home is None and block is not None:
            unknown.append(site.block)
        else:
            named.append(site.block)
            key = "" if block is None else city.keys[block]
            if home and key and join_key(home) not in (key, *outer_keys(key)):
                elsewhere.append(site.name)
            continue
        if block is not None:
            served[block] = True
    if nameless:
        warnings.append(
            f"{len(nameless):,} sites have no block id, or one that a spreadsheet has rounded. "
            f"{sum(nameless):,} of them are placed in a block by their coordinates."
        )
    if unknown:
        warnings.append(
            f"Sites whose block id is not in {city.files[0].name} are placed by their coordinates: "
            + naming("unknown_site_blocks", dict.fromkeys(unknown), 5)
            + ". Such an id may be of another census year."
        )
    if elsewhere:  # each census gives many of the last one's numbers to other blocks
        warnings.append(
            "These sites lie outside the area that their block id names: "
            + naming("site_outside_block", elsewhere, 5)
            + ". The id counts, but may be of another census year. To go by the coordinates, set "
            "block to null in candidates.columns."
        )
    return named, served


def _mark(city: City, named: list[str], served: Flags, warnings: list[str]) -> list[str]:
    """Mark the blocks that are named, or that hold or lie in a named one. Returns the other ids."""
    index = {key: position for position, key in enumerate(city.keys)}
    unmatched = [block for block in named if join_key(block) not in index]
    served[[index[key] for key in map(join_key, named) if key in index]] = True
    inner: dict[str, list[int]] = {}
    for position, key in enumerate(city.keys if unmatched else ()):
        for outer in outer_keys(key):
            inner.setdefault(outer, []).append(position)
    unknown, widened = [], 0
    for block in unmatched:
        outer_blocks = [index[key] for key in outer_keys(join_key(block)) if key in index]
        members = inner.get(join_key(block), outer_blocks[:1])
        served[members] = True
        widened += join_key(block) not in inner and bool(members)
        if not members:
            unknown.append(block)
    if widened:
        warnings.append(
            f"{widened:,} of the feeder's blocks are smaller than the areas of "
            f"{city.files[0].name}. The whole area around each one counts, which overstates demand."
        )
    return unknown
