"""Writes the examples' feeders and their year of load again, beside this file."""

from pathlib import Path

from grideco.scenarios.synthetic.blueprint import DOWNTOWN, RESIDENTIAL
from grideco.scenarios.synthetic.generator import write_feeder
from grideco.scenarios.synthetic.year import write_year

if __name__ == "__main__":
    for blueprint in (RESIDENTIAL, DOWNTOWN):
        print(*write_feeder(blueprint, Path(__file__).parent), sep="\n")
    print(write_year(Path(__file__).parent))
