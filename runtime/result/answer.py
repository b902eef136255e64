"""What a result, a capacity map and the answer to a request offer to a program or a notebook."""

import os
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas


class Answer:
    """The work is done in `runtime/api`, which loads only once it is asked for."""

    __slots__ = ()

    def table(self, name: str) -> "pandas.DataFrame":
        """One of its tables. A wrong name raises a ValueError that lists them.

        Example::

            result.table("lines").nlargest(5, "loading")
        """
        from grideco.runtime.api import answers

        return answers.frame(answers.tables_of(self), name)

    def write(self, folder: str | os.PathLike[str], *, force: bool = False) -> list[Path]:
        """Write what its command writes, and return the paths. Raises InputError.

        A file that you have edited there is replaced only with `force`.
        """
        from grideco.runtime.api import answers

        return answers.write(self, Path(folder), force)

    def __repr__(self) -> str:
        from grideco.runtime.api import answers

        return answers.summary(self)

    def __str__(self) -> str:
        return repr(self)

    def _repr_html_(self) -> str | None:
        """Its page, for a notebook."""
        from grideco.runtime.api import answers

        return answers.framed_page(self)
