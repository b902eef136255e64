import pytest

from grideco.runtime.cli.app import run_command_line


@pytest.fixture
def grideco(capsys):
    def call(*words):
        capsys.readouterr()
        return run_command_line([*map(str, words)]), "".join(capsys.readouterr())

    return call
