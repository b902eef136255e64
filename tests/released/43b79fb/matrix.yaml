version: 1
name: budgets
set: {solver.time_limit_s: 60}
scenarios:
  - path: scenario.yaml
    vary: {costs.budget: [900000, 1000000]}
