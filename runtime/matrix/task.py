"""What the process of one run does."""

from pathlib import Path

from grideco.compiler.plan.compile import compile_scenario
from grideco.compiler.plan.models import Plan
from grideco.runtime.api.execute import execute
from grideco.runtime.execution.conclude import VerificationError
from grideco.runtime.output.files import write_outputs
from grideco.runtime.search.state import Progress
from grideco.runtime.workers.isolation import OUTPUT_FOLDER, PROGRESS_FILE, JobError
from grideco.runtime.workers.jobs import Job

_SECONDS_BETWEEN_NOTES = 1.0


class _Notes:
    """Leaves the search's progress where the parent looks for it."""

    def __init__(self, path: Path) -> None:
        self._path, self._due = path, 0.0

    def __call__(self, now: Progress) -> None:
        if now.seconds >= self._due:
            self._due = now.seconds + _SECONDS_BETWEEN_NOTES
            text = now.stage if now.gap is None else f"{now.stage}, gap {now.gap:.2%}"
            self._path.write_text(text, encoding="utf-8")


def plan_of(job: Job) -> Plan:
    return compile_scenario(job.scenario).model_copy(update={"inputs": job.inputs})


def run_scenario(job: Job, folder: Path) -> None:
    try:
        result = execute(plan_of(job), listener=_Notes(folder / PROGRESS_FILE))
    except VerificationError as error:
        raise JobError(str(error)) from error
    write_outputs(result, folder / OUTPUT_FOLDER)
