# Eight sites on a long synthetic feeder of about 850 nodes, where voltage limits the chargers.
version: 3
name: residential
feeder: {path: synthetic/residential.dss}
candidates: {path: synthetic/residential_sites.csv, connection: single_phase}
demand: {chargers: 120}
charger: {kw: 7.2, power_factor: 0.985}
costs: {budget: 3000000, per_charger: 8600}
service_radius_m: 600
limits: {voltage_min: 0.95, voltage_max: 1.05, transformer_loading: 1.0, line_loading: 1.0}
priority: {method: grid_impact, gamma: 100}
expect: {status: optimal, chargers: [157, 157]}
