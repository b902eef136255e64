"""Small circuits, and OpenDSS run on them through its ordinary Python interface."""

from functools import cache

import numpy as np
import opendssdirect

from grideco.compiler.feeders.load import load_feeder

SOURCE = """\
Clear
New Circuit.test basekv=12.47 pu=1.02 bus1=Head mvasc3=200 mvasc1=180
New Linecode.wire nphases=3 r1=0.3 x1=0.6 r0=0.7 x0=1.8 c1=9 c0=4 units=km
New Line.Trunk bus1=Head bus2=Mid linecode=wire length=2 units=km
New Load.Town bus1=Mid.1 phases=1 kv=7.2 kw=300 kvar=90
"""


def write(folder, text, name="feeder.dss"):
    path = folder / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text, encoding="utf-8")
    return path


def load(folder, text, **options):
    return load_feeder(write(folder, SOURCE + text), **options)


@cache
def _engine():
    opendssdirect.Basic.AllowChangeDir(False)
    return opendssdirect.NewContext()


def run_opendss(path, *commands):
    """OpenDSS's own reading of the unedited file, solved."""
    dss = _engine()
    tight = "Set tolerance=1e-10 maxiterations=500 maxcontroliter=100"
    for command in ("Clear", "Set DefaultBaseFrequency=60", f'Redirect "{path}"', *commands):
        dss.Text.Command(command)
    dss.Text.Command(tight)
    dss.Text.Command("Solve")
    if not dss.Solution.Converged():
        dss.Text.Command("Solve tolerance=1e-8")
    assert dss.Solution.Converged()
    return dss


def node_volts(dss):
    volts = np.array(dss.Circuit.AllBusVolts()).view(complex)
    return dict(zip(dss.Circuit.AllNodeNames(), volts, strict=True))


def distance(feeder, dss, voltage=None):
    """The largest difference (pu) between our node voltages and OpenDSS's."""
    theirs = node_volts(dss)
    volts = np.array([theirs[name.lower()] for name in feeder.network.node_names])
    ours = feeder.voltage if voltage is None else voltage
    return np.abs(ours - volts / feeder.network.base_volts).max()


def places(feeder, bus):
    """Each charger connection's phase -> its terminal and its nominal volts."""
    return {
        one.phase: (one.terminal, round(one.port.base_volts, 1))
        for one in feeder.buses[bus].connections
    }
