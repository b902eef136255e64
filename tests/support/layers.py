"""GIS files for tests, written by GDAL and PROJ rather than by grideco."""

import json
import warnings
import zipfile

import numpy as np
import pyogrio.raw
import shapely
from pyproj import Transformer

from tests.spec.helpers import write

DRIVERS = {".shp": "ESRI Shapefile", ".gpkg": "GPKG", ".geojson": "GeoJSON", ".kml": "KML"}


def projected(shape, crs):
    move = Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shape, move, interleaved=False)


def write_layer(path, shapes, columns, crs="EPSG:4326", **options):
    """`shapes` are in degrees."""
    blobs = np.array([shape and projected(shape, crs).wkb for shape in shapes], dtype=object)
    values = [
        np.array(cells, dtype=object if isinstance(cells[0], str) else None)
        for cells in columns.values()
    ]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about the names that a shapefile cuts
        pyogrio.raw.write(
            path,
            blobs,
            values,
            list(columns),
            crs=crs,
            driver=DRIVERS[path.suffix],
            geometry_type="Unknown",
            **options,
        )
    return path


def zipped(path, files, folder="export/"):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, folder + file.name)
    return path


def write_geojson(path, *features, **members):
    """Each feature is its properties and its shape."""
    listed = [
        {"type": "Feature", "properties": cells, "geometry": shape and shape.__geo_interface__}
        for cells, shape in features
    ]
    return write(path, json.dumps({"type": "FeatureCollection", **members, "features": listed}))
