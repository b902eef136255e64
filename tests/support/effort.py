"""How much the slowest tests try. With GRIDECO_THOROUGH=1 they try everything."""

import os

import pytest

IS_THOROUGH = os.environ.get("GRIDECO_THOROUGH") == "1"
thorough = pytest.mark.skipif(not IS_THOROUGH, reason="set GRIDECO_THOROUGH=1 to run it")


def examples(most):
    """For a property test: a third of them in the usual run."""
    return most if IS_THOROUGH else max(most // 3, 2)
