# Every example that needs no outside data, the highway at a demand that needs no upgrade, then the
# small one under each strategy and solver.
version: 1
name: ci
scenarios:
  - ../scenarios/*.yaml
  - path: ../scenarios/highway.yaml
    set: {demand.by_type.fast: 2, expect: {status: optimal, projects: []}}
  - path: ../scenarios/small.yaml
    vary:
      solver.strategy: [miblp, s-miblp]
      solver.backend: [scip, gurobi]
