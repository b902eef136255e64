# Every example that needs no outside data, then the small one under each strategy and solver.
version: 1
name: ci
scenarios:
  - ../scenarios/*.yaml
  - path: ../scenarios/small.yaml
    vary:
      solver.strategy: [miblp, s-miblp]
      solver.backend: [scip, gurobi]
