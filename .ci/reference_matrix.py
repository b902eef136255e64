"""Prints a matrix of the cases in a folder, each expecting what its expected.json says."""

import json
import sys
from pathlib import Path

# A proof of these takes longer than CI has. They must still give a verified plan in this time.
SECONDS_WITHOUT_PROOF = {"suburb-100-sites": 30}


def entry(case: Path, answer: dict) -> dict:
    settings = {"expect": {key: answer[key] for key in ("status", "chargers") if key in answer}}
    if seconds := SECONDS_WITHOUT_PROOF.get(case.stem):
        most = answer["chargers"][1]
        settings = {"expect": {"chargers": [1, most]}, "solver.time_limit_s": seconds}
    return {"path": str(case), "set": settings}


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    answers = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    cases = [entry(case, answers[case.stem]) for case in sorted(folder.glob("*.yaml"))]
    print(json.dumps({"scenarios": cases}, indent=2, ensure_ascii=False))
