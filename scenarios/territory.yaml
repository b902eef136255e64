# One budget over three synthetic feeders, two of which share a substation. All prices are placeholders.
# The lots have only a place, and each finds its feeder.
version: 3
name: territory
feeders:
  - {name: river, path: territory/river.dss, substation: elm, crs: "EPSG:4326"}
  - {name: ridge, path: territory/ridge.glm, substation: elm}
  - {name: highway, path: highway/feeder.dss, crs: "EPSG:4326"}
substations:
  - {name: elm, spare_kw: 250}
candidates: {path: territory/lots.csv, connection: balanced}
demand:
  by_zone: {town: 6, valley: 12, hills: 6}
costs: {budget: 500000, per_charger: 8600}
service_radius_m: 200
priority: {method: uniform}
expect: {status: optimal, chargers: [41, 41]}
