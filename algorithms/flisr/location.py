"""Internal. Where a fault is, from what names it and from fault indicators."""

from dataclasses import dataclass, replace

from algorithms.model import ErrorCode, Network, Policy, Problem, Reading, Snapshot, Tag, TiepointError
from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.topology.graph import close_without_loops, ends_of, supplied_nodes
from algorithms.topology.tree import SupplyTree


@dataclass(frozen=True)
class Location:
    branches: tuple[int, ...]
    buses: tuple[int, ...] = ()
    indicated: tuple[Tag, ...] = ()
    """Those of both that were found from indicators."""
    unexplained: tuple[int, ...] = ()
    """The edges of switches whose indicator is set, though they have supply."""
    warnings: tuple[str, ...] = ()


def before_the_trip(network: Network, point: OperatingPoint, first: list[int] | None = None) -> Flags:
    """The edges that conduct, with the open switches closed that feed dead parts: `first`, then the normally closed."""
    compiled = compile_network(network)
    tripped = compiled.switch_edge[~point.switch_closed & compiled.normal.switch_closed]
    edges = [*(first or ()), *tripped[compiled.in_service[tripped]].tolist()]
    return close_without_loops(compiled.skeleton, compiled.conducting(point), edges)


def locate_faults(snapshot: Snapshot, point: OperatingPoint, policy: Policy, just_opened: list[str]) -> Location:
    """`just_opened` are switches, the latest first."""
    network, compiled = snapshot.network, compile_network(snapshot.network)
    names = [*policy.faults, *(tag.id for tag in snapshot.tags if (tag.kind, tag.element) == ("fault", "branch"))]
    if unknown := [name for name in names if name not in compiled.index_of["branch"]]:
        problems = (Problem("unknown branch", element="branch", id=name, field="faults") for name in unknown)
        raise TiepointError(ErrorCode.INVALID_POLICY, problems)
    named = sorted({compiled.index_of["branch"][name] for name in names})
    buses = {compiled.index_of["bus"][tag.id] for tag in snapshot.tags if (tag.kind, tag.element) == ("fault", "bus")}
    indicators = _indicators(snapshot)
    if not any(is_set for is_set, _ in indicators.values()):
        return Location(tuple(named), tuple(sorted(buses)))
    opened = [int(compiled.switch_edge[compiled.index_of["switch"][name]]) for name in just_opened]
    flagged = [edge for edge, (is_set, _) in indicators.items() if is_set and compiled.in_service[edge]]
    found = _follow_indicators(network, point, before_the_trip(network, point, [*opened[:1], *flagged]), indicators)
    return replace(
        found, branches=tuple(sorted({*named, *found.branches})), buses=tuple(sorted({*buses, *found.buses}))
    )


def _indicators(snapshot: Snapshot) -> dict[int, tuple[bool, bool]]:
    """By edge: whether it is set, and whether it is a branch's own. One that is set on any phase is set."""
    compiled, newest = compile_network(snapshot.network), dict[object, Reading]()
    for reading in (each for each in snapshot.readings if each.quantity == "fault"):
        known = newest.get(reading.point)
        if not (known and known.time and reading.time and reading.time < known.time):
            newest[reading.point] = reading
    indicators: dict[int, tuple[bool, bool]] = {}
    for reading in newest.values():
        read_until = snapshot.indicators_read_until
        if reading.quality != "good" or (reading.value and read_until and reading.time and reading.time <= read_until):
            continue
        index = compiled.index_of[reading.element][reading.id]
        edge = index if reading.element == "branch" else int(compiled.switch_edge[index])
        seen = (bool(reading.value), bool(reading.value) and reading.element == "branch")
        indicators[edge] = max(indicators.get(edge, seen), seen)
    return indicators


def _follow_indicators(
    network: Network, point: OperatingPoint, closed: Flags, indicators: dict[int, tuple[bool, bool]]
) -> Location:
    """The fault lies beyond the last indicator that is set, and short of those that are not."""
    compiled = compile_network(network)
    grid, parent_edge = compiled.skeleton, SupplyTree(compiled.skeleton, closed).parent_edge
    is_fed = supplied_nodes(grid, compiled.conducting(point))
    suspects, nodes, unexplained, warnings = list[int](), list[int](), list[int](), list[str]()
    for edge, (_, is_own) in (each for each in indicators.items() if each[1][0]):
        far = [node for node in ends_of(grid, [edge]).tolist() if parent_edge[node] == edge]
        beyond, bounds, within = _region(network, closed, parent_edge, far, indicators)
        if bounds and _any_set_below(network, closed, parent_edge, far, indicators):
            continue
        if not is_own and far and is_fed[far[0]]:
            unexplained.append(edge)
        elif is_own and not bounds:
            suspects.append(edge)
            if beyond:
                name = network.branches[edge].id
                warnings.append(f"No indicator beyond branch {name} has reported, so the fault is taken to be on it.")
        else:
            suspects += [edge, *beyond]
            nodes += within
    branches = tuple(sorted({edge for edge in suspects if edge < len(network.branches)}))
    buses, note = tuple(sorted({node for node in nodes if node < len(network.buses)})), "From fault indicators."
    tags = [Tag(element="branch", id=network.branches[index].id, kind="fault", note=note) for index in branches]
    tags += [Tag(element="bus", id=network.buses[index].id, kind="fault", note=note) for index in buses]
    return Location(branches, buses, tuple(tags), tuple(unexplained), tuple(warnings))


def _region(
    network: Network, closed: Flags, parent_edge: Ints, first: list[int], indicators: dict[int, tuple[bool, bool]]
) -> tuple[list[int], list[int], list[int]]:
    """The edges below these nodes as far as the next indicators, those indicators' edges, and the nodes between."""
    grid, nodes, edges, bounds = compile_network(network).skeleton, list(first), list[int](), list[int]()
    for node in nodes:
        for edge, other in grid.links[grid.nodes["first_link"][node] : grid.nodes["end_link"][node]].tolist():
            if closed[edge] and parent_edge[other] == edge:
                (bounds if edge in indicators else edges).append(edge)
                nodes += [other] * (edge not in indicators)
                # An indicator sits at the `from` end, so a branch fed from its other end is on this side of it.
                if edge in indicators and grid.edges["start"][edge] == other:
                    edges.append(edge)
    return edges, bounds, nodes


def _any_set_below(
    network: Network, closed: Flags, parent_edge: Ints, first: list[int], indicators: dict[int, tuple[bool, bool]]
) -> bool:
    """An indicator on the way may have failed to trip."""
    only_set = {edge: state for edge, state in indicators.items() if state[0]}
    return bool(_region(network, closed, parent_edge, first, only_set)[1])
