"""Internal. The coordinates of buses, from the geographical locations or else from a diagram."""

from collections import Counter
from collections.abc import Callable, Sequence

from adapters.formats.cim.graph import Graph, Resource, in_order
from adapters.formats.cim.topology import Topology

Point = tuple[float, float]
PointsOf = Callable[[Resource], Sequence[Point]]


def bus_places(graph: Graph, topology: Topology) -> dict[Resource, Point]:
    """The two are never mixed, as their scales differ."""
    return _placed(topology, _on_map(graph)) or _placed(topology, _on_diagram(graph))


def _points(points: Sequence[Resource], y_sign: int = 1) -> list[Point]:
    stated = (each for each in in_order(points) if "xPosition" in each.values)
    return [(each.amount("xPosition"), y_sign * each.amount("yPosition") + 0.0) for each in stated]


def _on_map(graph: Graph) -> PointsOf:
    located = {each: _points(graph.referring(each, "PositionPoint", "Location")) for each in graph.all("Location")}

    def points_of(resource: Resource) -> Sequence[Point]:
        return located.get(resource.link("Location") or graph.first(resource, "Location", "PowerSystemResources"), ())

    return points_of


def _on_diagram(graph: Graph) -> PointsOf:
    """Uses the diagram that shows most. With a `negative` orientation, its y runs down the page."""
    drawn: dict[Resource, list[Point]] = {}
    for diagram, _ in Counter(each.link("Diagram") for each in graph.all("DiagramObject")).most_common(1):
        y_sign = -1 if diagram.word("orientation") == "negative" else 1
        for each in (each for each in graph.all("DiagramObject") if each.link("Diagram") is diagram):
            points = _points(graph.referring(each, "DiagramObjectPoint", "DiagramObject"), y_sign)
            drawn.setdefault(each.link("IdentifiedObject"), points)
    return lambda resource: drawn.get(resource, ()) if resource else ()


def _placed(topology: Topology, points_of: PointsOf) -> dict[Resource, Point]:
    """Takes the place of the node, else of its busbar, of a branch's end, of other equipment, or of its substation.

    Exporters write 0, 0 for a place that they do not know.
    """
    places = {}
    for bus in topology.buses():
        level, ranked = topology.voltage_level(bus), list[tuple[int, Point]]()
        holders = ((0, bus), (1, topology.topological_node(bus)), (4, level), (4, level.link("Substation")))
        ranked += [(rank, _middle(points)) for rank, each in holders if (points := points_of(each))]
        for terminal in topology.terminals_at[bus]:
            equipment = terminal.link("ConductingEquipment")
            points, terminals = points_of(equipment), topology.terminals(equipment)
            if points and equipment.kind == "BusbarSection":
                ranked.append((0, _middle(points)))
            elif points:
                is_branch = len(points) > 1 and len(terminals) == 2
                ranked.append((2 if is_branch else 3, points[0 if terminal is terminals[0] else -1]))
        if known := [each for each in ranked if each[1] != (0, 0)]:
            places[bus] = min(known, key=lambda each: each[0])[1]
    return places


def _middle(points: Sequence[Point]) -> Point:
    return (points[0][0] + points[-1][0]) / 2, (points[0][1] + points[-1][1]) / 2
