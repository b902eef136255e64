"""Where OpenDSS settles, for feeders on which a plan can have two nearby solutions."""

from collections.abc import Sequence
from typing import Any

from grideco.compiler.arrays import Complexes, Floats, Integers
from grideco.compiler.feeders.feeder import Feeder
from grideco.compiler.feeders.opendss.engine.circuit import ConvergenceError
from grideco.compiler.feeders.opendss.engine.reference import Reference
from grideco.compiler.model.decisions.options import Option, connected_loads


class SecondSolution:
    """OpenDSS's node voltages for a plan, as a start for grideco's own power flow."""

    def __init__(self, feeder: Feeder, options: Sequence[Option], share: float) -> None:
        self._feeder, self._options, self._share = feeder, options, share
        self._circuit: Reference | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_circuit": None}

    def __call__(self, counts: Integers | Floats) -> Complexes | None:
        pairs = zip(self._options, counts.tolist(), strict=True)
        stations = {option: count for option, count in pairs if count}
        # A circuit that diverged or was interrupted is not put back.
        circuit, self._circuit = self._circuit or Reference(self._feeder), None
        try:
            voltage = circuit.solve(connected_loads(stations, self._share)).voltage
        except ConvergenceError:
            return None
        self._circuit = circuit
        return voltage
