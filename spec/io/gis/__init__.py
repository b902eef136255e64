"""GIS layers: GeoJSON, GeoPackage, shapefiles and KML, and the shapes in them."""
