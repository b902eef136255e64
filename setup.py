"""Builds in a temporary folder. All else is in pyproject.toml.

setuptools never empties build/, so a module deleted from the source would reach every later wheel.
"""

import tempfile

from setuptools import setup

with tempfile.TemporaryDirectory(prefix="grideco-build-") as folder:
    setup(options={"build": {"build_base": folder}})
