"""A GridLAB-D feeder as OpenDSS commands."""

import re
from collections.abc import Iterator
from pathlib import Path

from grideco.compiler.feeders.gridlabd.capacitors import write_capacitor, write_capacitor_controls
from grideco.compiler.feeders.gridlabd.course import write_shapes
from grideco.compiler.feeders.gridlabd.generation import write_generation
from grideco.compiler.feeders.gridlabd.lines import LineWriter
from grideco.compiler.feeders.gridlabd.loads import write_loads
from grideco.compiler.feeders.gridlabd.moment import fix_moment
from grideco.compiler.feeders.gridlabd.objects import live_letters
from grideco.compiler.feeders.gridlabd.parser import parse_glm
from grideco.compiler.feeders.gridlabd.regulators import write_regulator
from grideco.compiler.feeders.gridlabd.screening import screen
from grideco.compiler.feeders.gridlabd.sources import find_sources, write_sources
from grideco.compiler.feeders.gridlabd.topology import Topology
from grideco.compiler.feeders.gridlabd.transformers import write_transformer
from grideco.compiler.feeders.gridlabd.writer import Writer
from grideco.compiler.feeders.script import EVERY_MOMENT, FeederScript
from grideco.compiler.network.network import ROOT_3

# Decimal degrees, or GridLAB-D's 47N36:22.5 and 47N36'22.5".
_DEGREES = re.compile(r"([-+]?\d{1,9}(?:\.\d*)?)(?:([NSEW])(?:(\d\d?)(?:[:'](\d\d?\.?\d*)\"?)?)?)?")


def translate_glm(path: Path, schedules: str = "peak") -> FeederScript:
    """Read a .glm file at a moment of its schedules, or at EVERY_MOMENT. Raises InputError."""
    model, writer = parse_glm(path), Writer()
    times = None
    if schedules == EVERY_MOMENT:
        times = write_shapes(model, writer)
    else:
        fix_moment(model, schedules, writer)
    screen(model, writer)
    topology = Topology(model, writer)
    with writer:
        sources = find_sources(topology, writer)
        topology.energise(sources)
        _write_elements(topology, writer)
        elements, writer.commands = writer.commands, []
        writer.command(model.settings, f"Set DefaultBaseFrequency={model.frequency:.12g}")
        write_sources(topology, sources, writer)
        writer.commands += elements
    writer.raise_faults()
    _write_buses(topology, writer)
    writer.command(model.settings, "Set MaxIterations=100 MaxControlIter=200")
    return FeederScript(
        commands=tuple(writer.commands),
        files=tuple(model.source.files),
        buses={node.name: bus.name for node, bus in topology.buses.items()},
        elements=writer.elements,
        regulators=writer.regulators,
        capacitors=writer.capacitors,
        phase_kva=writer.phase_kva,
        phases=dict(_narrower_nodes(topology)),
        warnings=(*model.source.warnings, *writer.warnings),
        shapes=writer.shapes,
        times=times,
    )


def _write_elements(topology: Topology, writer: Writer) -> None:
    lines = LineWriter(topology.model, writer)
    links = [link for link in topology.links.values() if link.live]
    for link in links:
        with writer:
            if link.item.kind == "regulator":
                write_regulator(topology, link, writer)
            elif link.item.kind != "transformer":
                lines.write(link)
    capacitors = []
    for node, bus in topology.buses.items():
        if not bus.live:
            writer.warn("not energised, and left out with their loads", node)
            continue
        with writer:
            write_loads(node, bus, writer)
            if node.kind == "capacitor":
                write_capacitor(topology, node, writer)
                capacitors.append(node)
    write_generation(topology, writer)
    # From the far end, because a delta-delta's model depends on what lies behind it.
    depth = {bus: position for position, bus in enumerate(topology.energised)}
    for link in sorted(links, key=lambda link: -depth[link.ends[0]]):
        if link.item.kind == "transformer":
            with writer:
                write_transformer(topology, link, writer)
    for node in capacitors:
        with writer:
            write_capacitor_controls(topology, node, writer)


def _write_buses(topology: Topology, writer: Writer) -> None:
    levels = sorted({bus.volts for bus in topology.energised}, reverse=True)
    listed = " ".join(dict.fromkeys(f"{ROOT_3 * volts / 1e3:.12g}" for volts in levels))
    writer.command(topology.model.settings, f"Set VoltageBases=[{listed}]")
    writer.command(topology.model.settings, "MakeBusList")
    for bus in topology.energised:
        writer.command(bus.node, f"SetkVBase bus={bus.name} kvln={bus.volts / 1e3:.12g}")
        x, y = (_degrees(bus.node.text(key, "")) for key in ("longitude", "latitude"))
        if x is not None and y is not None:
            writer.command(bus.node, f"SetBusXY bus={bus.name} x={x:.12g} y={y:.12g}")


def _narrower_nodes(topology: Topology) -> Iterator[tuple[str, str]]:
    """The nodes that have only some of the phases of the bus that they share."""
    for node, bus in topology.buses.items():
        phases = live_letters(node.phases(default=""))
        if not bus.is_triplex and 0 < len(phases) < len(bus.phases):
            yield node.name, phases


def _degrees(text: str) -> float | None:
    match = _DEGREES.fullmatch(text)
    if match is None:
        return None
    degrees = float(match[1]) + float(match[3] or 0) / 60 + float(match[4] or 0) / 3600
    return -degrees if match[2] in ("S", "W") else degrees
