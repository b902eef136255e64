"""The plan's projects, as marks on a map of the feeder."""

from collections.abc import Iterator

from markupsafe import Markup

from grideco.runtime.output.report.canvas import Canvas, Point, Stroke
from grideco.runtime.output.report.markup import amount, tag, tip
from grideco.runtime.output.report.scene import Scene
from grideco.runtime.result.view import ProjectRow
from grideco.spec.spelling import listed

PROJECT_KEY = ("project", "Upgrade project")


def project_places(scene: Scene) -> list[tuple[Point, ProjectRow]]:
    """Where each project's transformers and shunt elements stand, and its middle line."""
    layout, places = scene.layout, []
    for project in scene.view.projects:
        branches = [scene.view.branches[row] for row in project.branches]
        lines = [each for each in branches if each.kind != "transformer"]
        marked = [each for each in branches if each.kind == "transformer"]
        for branch in (*marked, *lines[len(lines) // 2 :][:1]):
            (x, y), (to_x, to_y) = layout.course(branch.start, branch.end)[-2:]
            places.append((((x + to_x) / 2, (y + to_y) / 2), project))
        places += ((layout.places[row], project) for row in project.buses)
    return places


def project_bands(scene: Scene, canvas: Canvas) -> Markup:
    """A broad band to lie under each branch that a project changes."""
    return canvas.strokes(
        Stroke(scene.layout.course(branch.start, branch.end), "upgraded", _words(project))
        for project in scene.view.projects
        for branch in map(scene.view.branches.__getitem__, project.branches)
    )


def project_marks(scene: Scene, canvas: Canvas) -> Iterator[Markup]:
    for place, project in project_places(scene):
        diamond = tag("path", d="M0 -9 9 0 0 9 -9 0Z")
        yield canvas.anchor(place, tip(_words(project)), diamond, style="project")


def _words(project: ProjectRow) -> str:
    return f"Project {project.name}\nCost {amount(project.cost)}\n{listed(project.elements, 4)}"
