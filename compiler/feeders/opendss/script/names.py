"""The user's spelling of OpenDSS's names, and where each element was defined."""

import re
from functools import cached_property

from grideco.compiler.feeders.opendss.script.syntax import parameters
from grideco.compiler.feeders.script import Command, FeederScript
from grideco.spec.diagnostics import Fault

_BUS_VALUE = re.compile(r"""\bbus(?:[12]|es)?\s*=\s*([(\[{"'][^)\]}"'\n]*|[^\s,!]+)""", re.I)
_PLAIN_NAME = re.compile(r"([\w.\-]+) \w")
_WORD = re.compile(r"""[^\s,=.()\[\]{}"']+""")


class Names:
    """OpenDSS keeps names in lower case; results give them back as the user wrote them."""

    def __init__(self, script: FeederScript) -> None:
        self.script = script

    def bus(self, name: str) -> str:
        """The user's name for an OpenDSS bus."""
        key = name.casefold()
        return self._buses.get(key) or self._words.get(key, name)

    def element(self, full_name: str) -> str:
        """The user's name for "class.name"."""
        if full_name in self.script.elements:
            return self.script.elements[full_name]
        written = self._definitions.get(full_name.casefold(), (full_name,))[0]
        return written.partition(".")[2]

    def setting(self, full_name: str, name: str) -> str:
        """What the command that defines an element gives for a property, or ""."""
        found = self._definitions.get(full_name.casefold())
        given = parameters(found[1].text) if found else ()
        return next((one.value for one in given if one.name.lower() == name), "")

    def place(self, full_name: str) -> str:
        """Such as " (Lines.dss:12)", to follow an element's name. Empty if that is not known."""
        found = self._definitions.get(full_name.casefold())
        return f" ({found[1].file.name}:{found[1].line})" if found else ""

    def fault(self, full_name: str, cause: str, remedy: str) -> Fault:
        """A fault at the element's definition. `cause` continues a sentence that names it."""
        cause = f"{full_name.partition('.')[0]} {self.element(full_name)} {cause}"
        found = self._definitions.get(full_name.casefold())
        if found is None:
            return Fault(cause, remedy, next(iter(self.script.files), None))
        return Fault(cause, remedy, found[1].file, found[1].line)

    @cached_property
    def _definitions(self) -> dict[str, tuple[str, Command]]:
        found = {}
        for command in self.script.commands:
            if command.text[:4].lower() == "new ":
                plain = _PLAIN_NAME.match(command.text, 4)
                name = plain[1] if plain else next(parameters(command.text[4:])).value
                found[name.casefold()] = (name, command)
        return found

    @cached_property
    def _buses(self) -> dict[str, str]:
        if self.script.buses:
            return {bus.casefold(): name for name, bus in reversed([*self.script.buses.items()])}
        written = " ".join(_BUS_VALUE.findall(self._text))
        return _first_spellings(written)

    @cached_property
    def _words(self) -> dict[str, str]:
        """For buses that were given without the name of the property."""
        return _first_spellings(self._text)

    @cached_property
    def _text(self) -> str:
        return "\n".join(command.text for command in self.script.commands)


def _first_spellings(text: str) -> dict[str, str]:
    return {word.casefold(): word for word in reversed(_WORD.findall(text))}
