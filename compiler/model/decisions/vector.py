"""The one vector of whole numbers that a plan decides."""

from typing import NamedTuple


class Decisions(NamedTuple):
    """Where each kind of decision stands in the vector. The counts decide all the others.

    The objective and the siting rules are linear in this vector. So is the power at each operating
    point. Replacements follow from the counts too, and get their variables as the cuts need them.
    """

    counts: slice  # z: an option's chargers
    opens: slice  # x: whether an option has any
    stations: slice  # y: whether a station of several types, with any new service, is built
    projects: slice  # 1 on a feeder with projects, which carries their price; or else empty
    met: slice  # w: how much of each goal is met, where the objective counts people

    @classmethod
    def of(cls, options: int, stations: int, *, has_projects: bool, goals: int) -> "Decisions":
        shared = 2 * options + stations
        return cls(
            counts=slice(0, options),
            opens=slice(options, 2 * options),
            stations=slice(2 * options, shared),
            projects=slice(shared, shared + has_projects),
            met=slice(shared + has_projects, shared + has_projects + goals),
        )

    @property
    def size(self) -> int:
        return int(self.met.stop)
