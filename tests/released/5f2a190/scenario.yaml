version: 1
name: town
feeder: {path: feeder.dss, load_scale: 1.05}
candidates: {path: sites.csv}
demand: {chargers: 8}
costs: {budget: 300000, per_charger: 8600}
service_radius_m: 50
limits: {voltage_min: 0.98}
snapshots:
  - {name: peak}
  - {name: noon, load_scale: 0.7, charger_share: 0.5}
expect: {status: optimal}
