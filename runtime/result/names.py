"""The names of limits and rules that result.json may hold, from where they are declared."""

from collections.abc import Callable, Collection
from typing import Annotated

from pydantic import AfterValidator, Field

from grideco.compiler.model.limits.kinds import KINDS, limit_keys
from grideco.compiler.model.rules.words import RULE_WORDS


def _among(names: Callable[[], Collection[str]]) -> object:
    """An annotation that refuses any other name, and lists these in the JSON schema."""

    def known(name: str) -> str:
        if name not in names():
            raise ValueError(f"it must be one of {', '.join(names())}")
        return name

    field = Field(json_schema_extra={"enum": [*names()]})
    field.metadata.append(AfterValidator(known))
    return field


KindName = Annotated[str, _among(KINDS.keys)]
KeyName = Annotated[str, _among(limit_keys)]
RuleName = Annotated[str, _among(lambda: [*KINDS, *RULE_WORDS])]
