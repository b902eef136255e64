# How the weight of equity moves the stations. index.html lists each plan's sites and coverage.
version: 1
name: equity against demand
scenarios:
  - ../census.yaml
set: {expect: {status: optimal}}
vary:
  demand.alpha: [0, 0.5, 1]
