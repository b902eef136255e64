"""What a project adds to a feeder's script, and several of them together."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

from grideco.compiler.feeders.opendss.script.syntax import parameters
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec.scenario.fields import Refusal


class EditError(Refusal):
    """A cause and a remedy, for whoever knows the edit's place."""


@dataclass(frozen=True)
class Change:
    """Commands that are safe to run, each of which names its own object."""

    commands: tuple[Command, ...]
    # New entries for the script's mappings of the same names.
    phase_kva: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    buses: Mapping[str, str] = field(default_factory=dict)

    def definitions(self) -> dict[str, list[str]]:
        """Each "class.name" that it creates, with all the commands for that object."""
        found: dict[str, list[str]] = {}
        for verb, target, command in self.parsed():
            if verb == "New" or target in found:
                found.setdefault(target, []).append(command.text)
        return found

    def targets(self) -> set[str]:
        """Each "class.name" that it creates or edits."""
        return {target for _, target, _ in self.parsed()}

    def parsed(self) -> Iterator[tuple[str, str, Command]]:
        """Each command after its verb and its target."""
        for command in self.commands:
            verb, target, *_ = parameters(command.text)
            yield verb.value, target.value.lower(), command


def combined(changes: Sequence[Change]) -> Change:
    """One after the other. A line code or a wire that several define is created once."""
    commands, created = [], set()
    for verb, target, command in (parsed for change in changes for parsed in change.parsed()):
        if verb == "New" and target in created:
            command = replace(command, text="Edit" + command.text.removeprefix("New"))
        elif verb == "New":
            created.add(target)
        commands.append(command)
    return Change(
        tuple(commands),
        {name: kvas for change in changes for name, kvas in change.phase_kva.items()},
        {name: bus for change in changes for name, bus in change.buses.items()},
    )


def applied(script: FeederScript, change: Change) -> FeederScript:
    """The script of the feeder once it is changed."""
    return replace(
        script,
        commands=(*script.commands, *change.commands),
        phase_kva={**script.phase_kva, **change.phase_kva},
        buses={**script.buses, **change.buses},
    )
