"""demand.html: a city's ports on a map, at each weight of equity."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from grideco.compiler.inputs.demand.census import city_blocks
from grideco.compiler.inputs.demand.city import City
from grideco.runtime.execution.view import describe_blocks
from grideco.runtime.output.report.layout import Projection
from grideco.runtime.output.report.maps import demand_map
from grideco.runtime.output.report.page import render_page
from grideco.spec.io.tables.ids import area_noun
from grideco.spec.scenario.models import DemandStudy


def demand_page(study: DemandStudy, city: City, others: Sequence[float]) -> str:
    own = study.demand.alpha
    blocks = [*describe_blocks(city_blocks(city, own, np.ones(len(city.ids), dtype=bool)))]
    project = Projection(next((at.place for at in blocks if at.place), (0.0, 0.0)))
    maps = {}
    for alpha in dict.fromkeys([own, *others] if any(at.place for at in blocks) else [own]):
        ports = zip(blocks, city.ports(alpha).tolist(), strict=True)
        maps[alpha] = demand_map([at._replace(ports=count) for at, count in ports], project)
    return render_page(
        Path(__file__).with_name("demand.html"),
        name=study.name,
        spec=study.demand,
        city=city.summary,
        noun=area_noun(city.ids[0]),
        maps=maps,
    )
