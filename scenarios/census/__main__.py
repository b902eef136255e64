"""Writes the census example's files again, beside this file."""

from pathlib import Path

from grideco.scenarios.census.generator import write_town

if __name__ == "__main__":
    write_town(Path(__file__).parent)
