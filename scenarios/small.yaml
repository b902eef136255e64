# Three sites on a synthetic feeder of nine nodes. Every strategy proves it in seconds:
#   grideco run scenarios/small.yaml --set solver.strategy=s-miblp
version: 3
name: small
feeder: {path: small/feeder.dss}
candidates: {path: small/sites.csv, connection: single_phase}
demand: {chargers: 8}
charger: {kw: 7.2, power_factor: 0.985}
costs: {budget: 300000, per_charger: 8600}
service_radius_m: 50
limits: {voltage_min: 0.95, voltage_max: 1.05, transformer_loading: 1.0}
priority: {method: uniform}
expect: {status: optimal, chargers: [11, 11]}
