"""One timed `grideco run`, of this tree or of the release, and the peers beside it."""

import json
import math
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from benchmarks.process import GRIDECO, Usage, measure

RELEASE = "43b79fb"
NEAR = 0.02  # of the final objective


@dataclass(frozen=True)
class Run:
    usage: Usage
    result: dict[str, Any]  # empty if the command wrote none

    @property
    def is_optimal(self) -> bool:
        return self.result.get("status") == "optimal"

    @property
    def gap(self) -> str:
        gap = self.result.get("gap")
        return "–" if gap is None else f"{100 * gap:,.2f}"

    @property
    def seconds_to_near(self) -> float:
        """How long the search took to a plan within NEAR of its last."""
        last, history = self.result["objective"], self.result["history"]
        found = (at for at in history if at["incumbent"] is not None)
        near = (at["seconds"] for at in found if abs(at["incumbent"] - last) <= NEAR * abs(last))
        return float(next(near, math.nan))

    def __str__(self) -> str:
        used = f"{self.usage.seconds:.1f} s, {self.usage.megabytes:,.0f} MB"
        if self.result.get("gap") is None:
            return f"{used}, no plan"
        ending = f", {self.result['chargers']} chargers, gap {self.gap} %"
        return used + ending * (not self.is_optimal)


def run(scenario: Path, out: Path, *settings: str, grideco: str = GRIDECO, repeats: int = 1) -> Run:
    """The run of the median time. It is killed after 20 minutes."""
    words = [word for each in settings for word in ("--set", each)]
    runs, result = [], out / "result.json"
    for _ in range(repeats):
        shutil.rmtree(out, ignore_errors=True)
        usage = measure(grideco, "run", scenario, *words, "--out", out, kill_after=1200)
        runs.append(Run(usage, json.loads(result.read_bytes()) if result.exists() else {}))
    return sorted(runs, key=lambda each: each.usage.seconds)[repeats // 2]


def install_release(folder: Path) -> str:
    """The release's command, from this repository's history and with its own pinned versions."""
    repository, python = Path(__file__).parents[1], folder / "bin" / "python"
    subprocess.run([sys.executable, "-m", "venv", folder], check=True)
    pins = subprocess.check_output(["git", "show", f"{RELEASE}:constraints.txt"], cwd=repository)
    (folder / "constraints.txt").write_bytes(pins)
    source = f"git+{repository.as_uri()}@{RELEASE}"
    install = "install", "--quiet", "--constraint", folder / "constraints.txt", source
    subprocess.run([python, "-m", "pip", *install], check=True, stdout=subprocess.DEVNULL)
    return str(python.with_name("grideco"))


def run_peer(peer: str, scenario: Path, folder: Path, seconds: float) -> str:
    if not seconds:
        return "–"
    out = folder / f"{peer}.json"
    command = sys.executable, "-m", "benchmarks.peers", peer, scenario, str(seconds), out
    usage = measure(*command, kill_after=2 * seconds)
    if usage.exit_code:
        fate = "killed at" if usage.seconds >= 2 * seconds else "crashed after"
        return f"{fate} {usage.seconds:.0f} s"
    objective = json.loads(out.read_text(encoding="utf-8"))["objective"]
    found = objective if isinstance(objective, str) else f"{objective:.4f}"
    return f"{found}, {usage.seconds:.1f} s"


def print_row(*cells: str) -> None:
    print(f"| {' | '.join(cells)} |", flush=True)


def print_heading(*cells: str) -> None:
    print()
    print_row(*cells)
    print_row("---", *["--:"] * (len(cells) - 1))
