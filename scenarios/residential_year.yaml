# The residential example in every hour of a synthetic year, with the controls settled in each.
extends: residential.yaml
version: 3
name: residential year
profile: {path: synthetic/residential_year.csv}
demand: {chargers: 100}
expect: {status: optimal, chargers: [152, 152]}
