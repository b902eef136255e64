version: 1
name: budgets
set: {solver.time_limit_s: 60}
scenarios:
  - path: scenario.yaml
    vary: {costs.budget: [150000, 300000]}
