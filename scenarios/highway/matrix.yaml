# The least cost against the demand for fast chargers. index.html flags where the projects change.
version: 1
name: cost against demand
scenarios:
  - ../highway.yaml
set: {expect: {status: optimal}}
vary:
  demand.by_type.fast: [0, 2, 3, 4, 5, 6]
