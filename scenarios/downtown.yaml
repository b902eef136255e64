# 27 sites on a dense synthetic feeder of about 850 nodes, where service transformers limit the
# chargers.
version: 3
name: downtown
feeder: {path: synthetic/downtown.dss}
candidates: {path: synthetic/downtown_sites.csv, connection: single_phase}
demand: {chargers: 70}
charger: {kw: 7.2, power_factor: 0.985}
costs: {budget: 2500000, per_charger: 8600}
service_radius_m: 150
limits: {voltage_min: 0.95, voltage_max: 1.05, transformer_loading: 1.0, line_loading: 1.0}
priority: {method: grid_impact, gamma: 100}
expect: {status: optimal, chargers: [114, 114]}
