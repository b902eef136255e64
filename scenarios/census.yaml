# The most need that a budget can meet, from a synthetic town's census tables. The sites are picked
# from the synthetic feeder. census/matrix.yaml shows how alpha moves the stations.
# `python -m grideco.scenarios.census` writes the town's files again.
version: 3
name: census
feeder: {path: synthetic/residential.dss}
candidates:
  source: feeder
  connection: balanced
  coordinate_unit: degrees
  count: 40
  max_chargers: 25
demand:
  source: census
  tables: [census/people.csv, census/streets.csv]
  geometry: census/blocks.geojson
  service_area: census/service_area.geojson
  households: households
  ports_per_1000_households: 5
  capacity: kerb_spaces
  alpha: 0.85
  indicators:
    vehicle_density: vehicles / area_km2
    high_income: high_income / households
    ev_adoption: evs / vehicles
    minority: minority / people
    low_income: low_income / households
    no_off_street_parking: no_driveway
objective: most_need_met
coverage: {walk_m: 500, groups: {low_income: low_income}}
costs: {budget: 400000, per_charger: 8600}
service_radius_m: 200
expect: {status: optimal}
