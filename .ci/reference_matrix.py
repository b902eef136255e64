"""Prints a matrix of the cases in a folder, each expecting what its expected.json says."""

import json
import sys
from pathlib import Path


def entry(case: Path, answer: dict) -> dict:
    expect = {key: answer[key] for key in ("status", "chargers") if key in answer}
    return {"path": str(case), "set": {"expect": expect}}


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    answers = json.loads((folder / "expected.json").read_text(encoding="utf-8"))
    cases = [entry(case, answers[case.stem]) for case in sorted(folder.glob("*.yaml"))]
    print(json.dumps({"scenarios": cases}, indent=2, ensure_ascii=False))
