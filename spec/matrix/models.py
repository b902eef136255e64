"""The format of a matrix file."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from grideco.spec.scenario.fields import AS_NUMBER, Section


class Variations(Section):
    """Values that override a scenario's. A path among them is relative to the matrix file."""

    set: dict[str, Any] = Field(
        default={}, description="One value for each key, as in `{solver.time_limit_s: 60}`."
    )
    vary: dict[str, list[Any]] = Field(
        default={},
        description="A list of values for each key, as in `{costs.budget: [1000000, 2000000]}`. "
        "Every combination runs, and the last key changes fastest.",
    )


class MatrixEntry(Variations):
    """Scenarios, with variations of their own that win over the whole file's."""

    path: str = Field(
        min_length=1, description="A scenario file, or a pattern such as `feeders/*.yaml`."
    )


def _as_entry(value: Any) -> Any:
    return {"path": value} if isinstance(value, str) else value


class MatrixFile(Variations):
    """Scenarios, and the values to run each of them with."""

    version: Annotated[Literal[1], AS_NUMBER] = Field(
        default=1, description="The version of this format."
    )
    name: str | None = Field(default=None, description="By default, the name of the file.")
    scenarios: tuple[
        Annotated[
            MatrixEntry, BeforeValidator(_as_entry, json_schema_input_type=str | MatrixEntry)
        ],
        ...,
    ] = Field(description="Paths or patterns relative to this file, or entries with a `path`.")
