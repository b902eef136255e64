import json
from random import Random

from tests.support.random_cases import Case

KEYS = "load_scale", "generation_scale", "charger_share"


def random_rows(seed, count, spread=(0.2, 1.3)):
    """With the peak first, as weights come from a profile's peak and from the first snapshot."""
    random = Random(seed)
    rows = [
        (
            round(random.uniform(*spread), 3),
            round(random.uniform(0, 1.5), 2),
            random.choice([0.8, 1, 1]),
        )
        for _ in range(count)
    ]
    return sorted(rows, key=lambda row: (-row[0], row[1]))


def as_profile(folder, rows):
    lines = [",".join(map(str, (hour, *row))) for hour, row in enumerate(rows)]
    (folder / "year.csv").write_text("\n".join([",".join(["time", *KEYS]), *lines]) + "\n")
    return f"profile.path={folder / 'year.csv'}"


def as_snapshots(rows):
    listed = [
        {"name": f"s{at}", **dict(zip(KEYS, row, strict=True))} for at, row in enumerate(rows)
    ]
    return f"snapshots={json.dumps(listed)}"


def regulated(folder, seed, **fixed):
    """Write a small random case with a weak source, so that its taps move with the load."""
    extras = tuple(dict.fromkeys(["regulator", *Case.from_seed(seed).extras]))
    path = Case.from_seed(seed, **{"snapshots": 0, "extras": extras, "sites": 2, **fixed}).write(
        folder
    )
    with (folder / "feeder.dss").open("a") as feeder:
        feeder.write("Edit Vsource.source mvasc3=15 mvasc1=14\nBatchEdit RegControl..* band=1\n")
    return path
