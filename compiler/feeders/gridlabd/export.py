"""A translated feeder as a script that OpenDSS runs by itself."""

from grideco.compiler.feeders.script import FeederScript


def standalone_script(script: FeederScript) -> str:
    """The commands, with comments that say what was renamed, joined or left out."""
    notes = [f"Translated by grideco from {script.files[0].name}."]
    notes += [f"Warning: {warning}" for warning in export_warnings(script)]
    renamed = [(node, bus) for node, bus in script.buses.items() if node.lower() != bus]
    lines = [
        *map(_comment, notes),
        "Clear",
        *(command.text for command in script.commands),
        "Set Tolerance=1e-8",
        "Solve",
        *(_comment(f"Node {node} is on bus {bus}.") for node, bus in renamed),
    ]
    return "\n".join(lines) + "\n"


def export_warnings(script: FeederScript) -> list[str]:
    """The translation's warnings, and what a script cannot hold."""
    lost = []
    for name, ratings in script.phase_kva.items():
        unit = script.elements[f"transformer.{name}"]
        if len(ratings) > 1:
            lost.append(f"{unit}: OpenDSS shares the kVA equally among phases")
        if not all(ratings):
            lost.append(f"{unit}: the script does not keep chargers off its phase rated 0 kVA")
    return [*script.warnings, *dict.fromkeys(lost)]


def _comment(text: str) -> str:
    # A line break in a user's name would otherwise start a command.
    return "! " + "".join(char if char.isprintable() else "?" for char in text)
