"""A scenario with all of its inputs, so that whoever solves it needs none of the user's disk.

A feeder travels already read, since which file an include means depends on the folders, links
and letter case around it. Every file keeps the user's path as its name.
"""

import contextvars
import functools
import hashlib
import pickle
import re
import zlib
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.metadata import version
from pathlib import Path

from grideco.compiler.feeders.load import SHIPPED_SCRIPTS, read_script
from grideco.compiler.feeders.opendss.engine.circuit import build_circuit
from grideco.compiler.feeders.opendss.engine.followers import followers_of
from grideco.compiler.feeders.opendss.script.names import Names
from grideco.compiler.feeders.opendss.script.shapes import unstudied_peaks
from grideco.compiler.feeders.script import EVERY_MOMENT, FeederScript
from grideco.compiler.model.operating_points.feeders import moment_of
from grideco.compiler.plan.hashes import record_inputs
from grideco.compiler.plan.models import InputRecord
from grideco.runtime.workers.isolation import Parcel
from grideco.spec import Scenario
from grideco.spec.io.reading import SHIPPED_FILES, read_bytes

# Reading, compiling, verifying and reporting lie outside the search's time limit.
_GRACE_SECONDS = 120
_GRACE_SHARE = 0.25


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    scripts: dict[tuple[Path, str], FeederScript]  # by the arguments of `read_script`
    files: dict[Path, bytes]
    inputs: tuple[InputRecord, ...]

    @property
    def fingerprint(self) -> str:
        """Changes with anything that could change the answer."""
        scenario = self.scenario.model_dump(mode="json", exclude={"expect"})
        facts = ascii((version("grideco"), scenario, self.inputs))
        return hashlib.sha256(facts.encode()).hexdigest()

    def sealed(self) -> bytes:
        """In a form that is small, and that later changes to the files do not touch."""
        return zlib.compress(pickle.dumps(self), 1)


# What is to be done with a job, given a folder of its own for its progress and its output. It must
# be a function that pickle can name.
Task = Callable[[Job, Path], None]


def pack(sealed: bytes, task: Task, timeout_s: float) -> Parcel:
    return Parcel(pickle.dumps((sealed, task)), version("grideco"), timeout_s)


def usual_timeout(scenario: Scenario) -> float:
    return scenario.solver.time_limit_s * (1 + _GRACE_SHARE) + _GRACE_SECONDS


class Packer:
    """Makes jobs, and reads a feeder once for the runs in a row that share it."""

    def __init__(self) -> None:
        self._feeder = functools.lru_cache(maxsize=4)(_read_feeder)

    def job(self, scenario: Scenario) -> Job:
        """The scenario with a copy of every file that it reads. Raises InputError."""
        scripts, feeder_files = {}, dict[Path, bytes]()
        for each in [*map(scenario.for_feeder, range(len(scenario.feeders)))] or [scenario]:
            key = each.sole_feeder.path, moment_of(each)
            scripts[key], own = self._feeder(*key)
            feeder_files |= own
        files = dict.fromkeys(scenario.files, b"") | feeder_files
        files |= {path: read_bytes(path) for path in scenario.named_files}
        files |= feeder_files  # as they were when the script was read
        context = contextvars.copy_context()
        context.run(SHIPPED_FILES.set, _with_aliases(files))
        # The cores go to the runs, so each run takes one unless it asks for more.
        solver = scenario.solver.model_copy(update={"workers": scenario.solver.workers or 1})
        scenario = scenario.model_copy(update={"solver": solver})
        return Job(scenario, scripts, files, context.run(record_inputs, files))


def unseal(sealed: bytes, scratch: Path) -> Job:
    """From here on, this context reads inputs from the job alone."""
    job: Job = pickle.loads(zlib.decompress(sealed))
    SHIPPED_FILES.set(_with_aliases(job.files))
    SHIPPED_SCRIPTS.set(
        {key: _with_local_data(job, at, scratch) for key, at in job.scripts.items()}
    )
    return job


def _read_feeder(path: Path, schedules: str) -> tuple[FeederScript, dict[Path, bytes]]:
    """The script keeps the shapes that are read here, so that a worker has them too."""
    script, data = read_script(path, schedules), list[Path]()
    if script.shape_edits and schedules == EVERY_MOMENT:
        data = [file for one in followers_of(script, path).shapes.values() for file in one.files]
    elif script.shape_edits:
        list(unstudied_peaks(build_circuit(script, path), Names(script), 1.0))
    return script, {file: read_bytes(file) for file in (*script.files, *data)}


def _with_aliases(files: dict[Path, bytes]) -> dict[Path, bytes]:
    """A plan knows an input by its path with this machine's links followed."""
    return {path.parent.resolve() / path.name: data for path, data in files.items()} | files


def _with_local_data(job: Job, script: FeederScript, scratch: Path) -> FeederScript:
    """OpenDSS opens a shape's data file itself, so that one needs a copy on this disk."""
    names = sorted(map(str, script.files), key=len, reverse=True)
    named = re.compile("|".join(map(re.escape, names)))

    def copy(match: re.Match[str]) -> str:
        path = scratch / f"data-{[*job.files].index(Path(match[0]))}"
        if not path.exists():
            path.write_bytes(job.files[Path(match[0])])
        return str(path)

    commands = (replace(one, text=named.sub(copy, one.text)) for one in script.commands)
    edits = (
        one if job.files.keys() >= set(one.files) else replace(one, absent="its file was not sent")
        for one in script.shape_edits
    )
    return replace(script, commands=tuple(commands), shape_edits=tuple(edits))
