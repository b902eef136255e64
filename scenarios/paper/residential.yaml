# The residential case of Panthee, Yang, Harper and Pandey, "Grid-ECO". Set GRID_ECO_DATA to a copy of
# the authors' repository, github.com/pantheebikram/Grid-ECO, at commit 3160d4d.
# The paper states no voltage limits, phases or taps, so its charger counts differ from these.
# Line limits are off here, though the paper has them. With line_loading: 1.0 this plan is the same,
# but the downtown case is infeasible. docs/paper-method.md lists the other departures.
version: 1
name: paper-residential
feeder:
  path: ${GRID_ECO_DATA}/test_cases/residential/node.glm
candidates:
  path: ${GRID_ECO_DATA}/test_cases/residential/evcs_seattle_residential.csv
  connection: single_phase
demand: {chargers: 149}
charger: {kw: 7.2, power_factor: 0.985}
costs: {budget: 2000000, per_charger: 8600}
service_radius_m: 200
limits: {voltage_min: 0.95, voltage_max: 1.05, transformer_loading: 1.0, line_loading: null}
priority: {method: grid_impact}
expect: {status: optimal, chargers: [200, 202]}
