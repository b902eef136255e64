"""Small, weak, unbalanced OpenDSS feeders, drawn at random."""

from dataclasses import dataclass

SERVICES = ("wye", "delta_wye", "split_phase", "ungrounded", "lateral")
EXTRAS = ("regulator", "capacitor", "mesh", "generator", "rated_lines")
LOAD_MODELS = (1, 2, 3, 4, 5, 6, 7, 8)


@dataclass(frozen=True)
class Outlet:
    """A bus that can hold loads and a site."""

    bus: str
    terminals: tuple[tuple[str, float], ...]  # conductors, and the kV across them
    kw: float  # a fair load for one terminal
    phases: int  # how many options a single-phase site has here


class RandomFeeder:
    """`commands` builds a 4.16 kV trunk with one branch for each of `services`.

    With `edges`, loads change their model (vminpu, vmaxpu) inside the operating range.
    """

    def __init__(self, random, services, extras, load_models, edges):
        self.random, self.load_models, self.edges = random, load_models, edges
        self.rated = "rated_lines" in extras
        source_pu = random.uniform(1.0, 1.03)
        self.commands = [
            "Clear",
            f"New Circuit.random bus1=source basekv=4.16 pu={source_pu:.4f} mvasc3=80 mvasc1=70",
        ]
        trunk = self._trunk("regulator" in extras)
        if "mesh" in extras:
            self._line("tie", trunk[0], trunk[-1], stretch=3)
        if "capacitor" in extras:
            self.commands.append(
                f"New Capacitor.cap bus1={random.choice(trunk)} kv=4.16"
                f" kvar={random.randint(30, 150)} conn={random.choice(['wye', 'delta'])}"
            )
        self.outlets = [Outlet(trunk[-1], _star(2.4018) + _delta(4.16), 30, 3)]
        for number, service in enumerate(services):
            self.outlets.append(getattr(self, f"_{service}")(f"s{number}", random.choice(trunk)))
        for outlet in self.outlets:
            for terminal in random.sample(outlet.terminals, min(2, len(outlet.terminals))):
                self._load(outlet, *terminal)
        if "generator" in extras:
            outlet = random.choice(self.outlets)
            conductors, kv = random.choice(outlet.terminals)
            self.commands.append(
                f"New Generator.pv phases=1 bus1={outlet.bus}{conductors} kv={kv} pf=1"
                f" kw={outlet.kw * random.uniform(1, 3):.2f} vminpu=0.6 vmaxpu=1.4"
            )
        self.commands += ["Set VoltageBases=[4.16 0.48 0.208]", "CalcVoltageBases"]

    def _trunk(self, regulator):
        trunk = ["n0"]
        self._line("head", "source", "n0", stretch=0.5)
        if regulator:
            trunk = ["r0"]
            for conductor in (1, 2, 3):
                self.commands += [
                    f"New Transformer.reg{conductor} phases=1 buses=[n0.{conductor} r0.{conductor}]"
                    " kvs=[2.4018 2.4018] kvas=[1500 1500] xhl=0.1 %loadloss=0.01",
                    f"New RegControl.reg{conductor} transformer=reg{conductor} winding=2 band=2"
                    f" ptratio=20 vreg={self.random.randint(120, 124)}",
                ]
        for number in range(1, self.random.randint(2, 3)):
            self._line(f"trunk{number}", trunk[-1], f"n{number}")
            trunk.append(f"n{number}")
        return trunk

    def _line(self, name, start, end, stretch=1.0):
        length = stretch * self.random.uniform(0.4, 1.5)
        rating = f" normamps={self.random.randint(90, 180)}" if self.rated else ""
        self.commands.append(
            f"New Line.{name} bus1={start} bus2={end} phases=3 units=km"
            " rmatrix=[0.45|0.11 0.44|0.10 0.11 0.46] xmatrix=[0.68|0.31 0.66|0.24 0.28 0.69]"
            f" cmatrix=[9|-3 10|-1 -2 9] length={length:.3f}{rating}"
        )

    def _bank(self, bus, pole, connections):
        kva = self.random.choice([112.5, 150, 225, 300])
        self.commands.append(
            f"New Transformer.t_{bus} phases=3 buses=[{pole} {bus}] conns=[{connections}]"
            f" kvs=[4.16 0.48] kvas=[{kva} {kva}] xhl={self.random.uniform(2, 4):.2f} %loadloss=1.2"
        )
        return kva / 12

    def _wye(self, bus, pole):
        return Outlet(bus, _star(0.2771) + _delta(0.48), self._bank(bus, pole, "wye wye"), 3)

    def _delta_wye(self, bus, pole):
        return Outlet(bus, _star(0.2771), self._bank(bus, pole, "delta wye"), 3)

    def _ungrounded(self, bus, pole):
        return Outlet(bus, _delta(0.48), self._bank(bus, pole, "delta delta"), 3)

    def _split_phase(self, bus, pole):
        kva = self.random.choice([50, 75, 100])
        self.commands.append(
            f"New Transformer.t_{bus} phases=1 windings=3 kvs=[2.4018 0.12 0.12]"
            f" buses=[{pole}.{self.random.randint(1, 3)} {bus}.1.0 {bus}.0.2]"
            f" kvas=[{kva} {kva} {kva}] %rs=[0.6 1.2 1.2] xhl=2 xht=2 xlt=1.4"
        )
        return Outlet(bus, ((".1", 0.12), (".2", 0.12), (".1.2", 0.24)), kva / 8, 1)

    def _lateral(self, bus, pole):
        conductor = f".{self.random.randint(1, 3)}"
        self.commands.append(
            f"New Line.to_{bus} phases=1 bus1={pole}{conductor} bus2={bus}{conductor} units=km"
            f" rmatrix=[1.1] xmatrix=[0.9] cmatrix=[7] length={self.random.uniform(0.3, 1.5):.3f}"
        )
        return Outlet(bus, ((conductor, 2.4018),), 20, 1)

    def _load(self, outlet, conductors, kv):
        random = self.random
        model = random.choice(self.load_models)
        low, high = 0.6, 1.4
        if self.edges:
            low, high = random.uniform(0.95, 0.995), random.uniform(0.996, 1.03)
        settings = {
            4: f" cvrwatts={random.uniform(0.5, 1.2):.2f} cvrvars={random.uniform(2, 4):.2f}",
            8: " zipv=[0.3 0.3 0.4 0.5 0.2 0.3 0]",
        }.get(model, "")
        self.commands.append(
            f"New Load.load{len(self.commands)} phases=1 bus1={outlet.bus}{conductors} kv={kv}"
            f" conn={'delta' if conductors.count('.') == 2 else 'wye'} model={model}{settings}"
            f" kw={outlet.kw * random.uniform(0.3, 1.4):.2f} pf={random.uniform(0.85, 0.99):.3f}"
            f" vminpu={low:.4f} vmaxpu={high:.4f}"
        )


def _star(kv):
    return tuple((f".{conductor}", kv) for conductor in (1, 2, 3))


def _delta(kv):
    return tuple((conductors, kv) for conductors in (".1.2", ".2.3", ".3.1"))
