# The downtown case of Panthee, Yang, Harper and Pandey, "Grid-ECO". Set GRID_ECO_DATA to a copy of
# the authors' repository, github.com/pantheebikram/Grid-ECO, at commit 3160d4d.
# The paper states no voltage limits, phases or taps, so its charger counts differ from these.
# Line limits are off here, though the paper has them, and the plan takes a cable to 122 %. With
# line_loading: 1.0 the case is infeasible: at most 66 chargers fit, for a demand of 71.
# docs/paper-method.md lists the other departures from the paper.
version: 1
name: paper-downtown
feeder:
  path: ${GRID_ECO_DATA}/test_cases/downtown/node.glm
candidates:
  path: ${GRID_ECO_DATA}/test_cases/downtown/evcs_seattle_downtown.csv
  connection: single_phase
demand: {chargers: 71}
charger: {kw: 7.2, power_factor: 0.985}
costs: {budget: 2500000, per_charger: 8600}
service_radius_m: 100
limits: {voltage_min: 0.95, voltage_max: 1.05, transformer_loading: 1.0, line_loading: null}
priority: {method: grid_impact}
expect: {status: optimal, chargers: [111, 111]}
