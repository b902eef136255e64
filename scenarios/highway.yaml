# The cheapest way to serve a synthetic town and a highway stop. All prices are placeholders.
# Two fast chargers need no work on the feeder; three pay for a capacitor; six need new conductor.
#   grideco matrix highway/matrix.yaml
version: 3
name: highway
feeder: {path: highway/feeder.dss}
candidates: {path: highway/sites.csv, coordinate_unit: degrees}
chargers:
  - {name: level2, kw: 7.2, power_factor: 0.985, cost: 8600}
  - {name: fast, kw: 150, power_factor: 0.98, cost: 110000, worth: 15, three_phase: true, min_per_site: 2}
demand:
  by_type: {fast: 4}
  by_zone: {town: 12}
objective: least_cost
service_radius_m: 0
upgrades:
  services:
    - {name: pole-50, kva: 50, phases: 1, kv: 0.24, z_percent: 2.2, x_r: 1.2, cost: 4000}
    - {name: pad-500, kva: 500, phases: 3, kv: 0.48, z_percent: 4.4, x_r: 2.5, cost: 20600}
    - {name: pad-1000, kva: 1000, phases: 3, kv: 0.48, z_percent: 5.8, x_r: 3.5, cost: 28900}
  projects:
    - name: capacitor at the exit
      cost: 18000
      edits: ["New Capacitor.exit bus1=exit phases=3 kv=12.47 kvar=450"]
    - name: reconductor the spur
      cost: 280000
      edits: ["Edit Line.spur r1=0.19 x1=0.39 r0=0.6 x0=1.3 normamps=400"]
    - {name: larger market transformer, cost: 6500, transformer: market, kva: 100}
expect: {status: optimal, chargers: [16, 16], cost: [636900, 636900], projects: [capacitor at the exit]}
