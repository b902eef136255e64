# A synthetic layer of parking lots, as polygons with no bus names, on the residential feeder.
# Each lot is connected to the nearest service that suits it. One lies out of reach.
version: 3
name: lots
feeder: {path: synthetic/residential.dss, crs: "EPSG:4326"}
candidates: {path: synthetic/residential_lots.geojson, connection_distance_m: 100}
demand: {chargers: 40}
costs: {budget: 2000000, per_charger: 8600}
service_radius_m: 100
expect: {status: optimal}
