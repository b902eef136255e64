"""Checks that a wheel holds exactly the packages' tracked files, under the name grideco alone."""

import subprocess
import sys
import zipfile
from pathlib import Path

PACKAGES = ("spec", "compiler", "runtime", "scenarios")


def faults(wheel: Path, clone: Path) -> list[str]:
    listing = subprocess.check_output(["git", "ls-files", "-z", *PACKAGES], cwd=clone, text=True)
    wanted = {f"grideco/{name}" for name in listing.split("\0") if name}
    wanted |= {f"grideco/{package}/py.typed" for package in PACKAGES}
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    metadata = {name for name in names if name.partition("/")[0].endswith(".dist-info")}
    found = [f"the wheel lacks {name}" for name in sorted(wanted - names)]
    found += [f"the wheel should not hold {name}" for name in sorted(names - wanted - metadata)]
    if not any(name.endswith("/LICENSE") for name in metadata):
        found.append("the wheel lacks the licence")
    if (clone / "build").exists():
        found.append("the build left build/ behind, whose files would reach later wheels")
    return found


if __name__ == "__main__":
    sys.exit("\n".join(faults(Path(sys.argv[1]), Path(sys.argv[2]))) or 0)
