"""The one best-first tree. Its first branches are the variants of the feeder."""

import heapq
import itertools
import math
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

from grideco.compiler.model.problem import OperatingPoint
from grideco.compiler.passes.project import Projected, ProjectedPoint
from grideco.runtime.cuts.box import EmptyRegionError
from grideco.runtime.cuts.cutter import WIDE_PU
from grideco.runtime.search.branching import Node
from grideco.runtime.search.check import check_candidates, postponing_hours
from grideco.runtime.search.node import NodeSolver
from grideco.runtime.search.root import root_box
from grideco.runtime.search.start import look_for_plans
from grideco.runtime.search.state import Search, SearchStoppedError
from grideco.runtime.search.target import target_of
from grideco.runtime.search.variants import MOST_LOADED, Variant
from grideco.spec.scenario.solving import SolverSpec

TOO_WIDE = (
    "the bound is loose because the parking, budget and voltage limits leave room for far more "
    "load than the feeder can carry; lower maxima at the sites, a lower budget or a narrower "
    "voltage range will tighten it"
)


def solve(model: Projected, solver: SolverSpec, search: Search) -> dict[str, Any]:
    """The default strategy: branch, cut and tighten. `model` is of today's feeder."""
    projected = dict(zip(search.variants.today.problem.points, model.points, strict=False))
    tree = Tree(search)
    with postponing_hours(search):
        tree.grow(partial(tree.open_root, projected))
    return {"backend": "highs"}


def solve_each_variant(
    solve_whole: Callable[[Search], dict[str, Any]], search: Search
) -> dict[str, Any]:
    """For a strategy with a tree of its own, such as the paper's. It starts again whenever a check
    adds an operating point that its plan fails at. Returns its details for the best plan.
    """
    details: dict[Variant, dict[str, Any]] = {}

    def solve_variant() -> None:
        while not search.must_stop:
            details[search.variant] = solve_whole(search)
            if check_candidates(search):
                return

    Tree(search).grow(solve_variant)
    return details.get(search.variant, {})


class Tree:
    """Unopened variants and open nodes, which hold every feasible plan that beats the cutoff."""

    def __init__(self, search: Search) -> None:
        self._search = search
        self._waiting: list[tuple[float, int, Variant, Node | None]] = []
        self._order = itertools.count()
        self._solvers: dict[Variant, NodeSolver] = {}
        self._open: dict[Variant, list[Node]] = {}

    def grow(self, open_variant: Callable[[], None]) -> None:
        """Work on whatever has the highest bound, until nothing is left or the search must stop."""
        search = self._search
        for variant in search.variants.all:
            self._wait(variant)
        # Every bound that has been reported stays true, so the search may stop anywhere.
        with suppress(SearchStoppedError):
            if search.variants.all[1:] or search.is_proven:  # or else the root finds better first
                check_candidates(search, look_for_plans)
            while self._waiting:
                search.checkpoint()
                priority, _, variant, node = heapq.heappop(self._waiting)
                with search.within(variant):
                    if node is not None:
                        self._open[variant].remove(node)
                        self._work_on(partial(self._branch, node))
                    elif variant.bound < -priority and not search.is_proven:
                        self._wait(variant)  # a cheaper variant's price has lowered its bound
                    elif search.prepare():
                        open_variant()

    def open_root(self, projected: dict[OperatingPoint, ProjectedPoint]) -> None:
        """Build the root of the variant in view, and solve it."""
        search = self._search

        def solve_root() -> list[Node]:
            solver = NodeSolver(search, root_box(search, projected), projected, self._report)
            self._solvers[search.variant], root = solver, solver.root()
            solver.shrink(root)
            if any(grid.sectors and grid.sectors.size > WIDE_PU for grid in root.grids):
                search.obstacle = TOO_WIDE
            search.begin("solve")
            return solver.solve(root)

        search.begin("solve" if search.stage == "solve" else "sbt")
        search.nodes, search.roots = search.nodes + 1, search.roots + 1
        search.in_use.add(search.variant)
        self._open[search.variant] = []
        self._work_on(solve_root)

    def _branch(self, node: Node) -> list[Node]:
        search = self._search
        if node.bound < target_of(search).least:
            return []
        search.nodes += 1
        search.load()  # which brings the hours that other variants have failed in, if it can
        self._solvers[search.variant].shrink(node)
        return self._solvers[search.variant].solve(node)

    def _work_on(self, step: Callable[[], list[Node]]) -> None:
        """Take one step in the variant in view, and queue the nodes that it gives."""
        search, variant = self._search, self._search.variant
        with suppress(EmptyRegionError):
            for node in step():
                self._open[variant].append(node)
                if not node.is_given_up:
                    self._wait(variant, node)
        self._report()
        if not self._open[variant]:
            search.in_use.remove(variant)
            self._solvers.pop(variant, None)

    def _wait(self, variant: Variant, node: Node | None = None) -> None:
        """Of equal bounds, the newest node comes first, and then the cheapest variant."""
        if node is None:
            heapq.heappush(self._waiting, (-variant.bound, next(self._order), variant, None))
            return
        # To keep memory in bounds, a variant beyond the first few is finished before any other.
        is_urgent = len(self._search.in_use) > MOST_LOADED
        priority = -math.inf if is_urgent else -node.bound
        heapq.heappush(self._waiting, (priority, -1 - next(self._order), variant, node))

    def _report(self, present: float = -math.inf) -> None:
        """Bound the variant in view, given the bound of the node that is being worked on."""
        waiting = (node.bound for node in self._open[self._search.variant])
        self._search.tighten(max(present, target_of(self._search).conceded, *waiting))
