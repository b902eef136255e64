name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  check:
    runs-on: ubuntu-latest
    container: python:3.11-bookworm # .ci/run installs Debian's packages
    timeout-minutes: 30
    env:
      GRIDECO_CI_DIR: /tmp/grideco-ci
    steps:
      - uses: actions/checkout@v4
      - name: Let git read a checkout that the runner's user owns
        run: git config --global --add safe.directory '*'
      - run: bash .ci/run
      - uses: actions/upload-artifact@v4
        if: always()
        with:
          name: scenario-matrix
          path: /tmp/grideco-ci/matrix

  # The README's commands, with no extras. These two jobs have not been run yet.
  other-systems:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 30
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.11"
      - run: pip install -e ".[test]"
      - run: grideco run scenarios/residential.yaml
      - run: grideco matrix scenarios/s*.yaml --out matrix
      - run: pytest -n auto
