version: 2
name: town
feeder: {path: feeder.dss}
candidates: {path: sites.csv}
profile: {path: load.csv}
chargers:
  - {name: level2, kw: 7.2, power_factor: 0.985, cost: 8600}
  - {name: fast, kw: 150, power_factor: 0.98, cost: 110000, worth: 15, three_phase: true, min_per_site: 2}
demand: {chargers: 11, by_type: {fast: 4}, by_zone: {country: 2}}
objective: least_cost
costs: {budget: 1000000}
service_radius_m: 0
priority: {method: uniform}
upgrades:
  services:
    - {name: pad-1000, kva: 1000, phases: 3, kv: 0.48, z_percent: 5.8, x_r: 3.5, cost: 28900}
  projects:
    - {name: reconductor main, cost: 120000, edits: ["Edit Line.main r1=0.3 x1=0.4 r0=0.8 x0=1.3 normamps=300"]}
    - {name: larger shop unit, cost: 17300, transformer: shop, kva: 300}
expect: {status: optimal}
