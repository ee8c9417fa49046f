"""Internal. Interlocks: finds the devices that may not move, because of a tag or of doubtful telemetry."""

from dataclasses import dataclass

import numpy as np

from algorithms.model import ErrorCode, Network, Policy, Problem, Snapshot, Tag, TiepointError
from algorithms.model.arrays import Flags
from algorithms.model.compiled import compile_network
from algorithms.state_estimation.estimate import Estimate
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import components, ends_of, joined_to, touching


@dataclass(frozen=True)
class Interlocks:
    locks: tuple[str, ...]
    """From tags, and from states that are in doubt."""
    data_locks: tuple[str, ...]
    """From a lack of data, which restoration does not wait for."""
    stays_dead: Flags
    """By node: once it is without supply, whether now or by the isolation of a fault, it is not fed again."""
    warnings: tuple[str, ...]


def locking(policy: Policy, *locks: tuple[str, ...]) -> Policy:
    return policy.model_copy(update={"locked": sum(locks, policy.locked)}) if any(locks) else policy


def check_tag(network: Network, tag: Tag) -> None:
    index = compile_network(network).index_of[tag.element].get(tag.id)
    if index is None or (tag.element == "tap" and not network.transformers[index].tap):
        problem = Problem(f"unknown {tag.element}", element=tag.element, id=tag.id, field="id")
        raise TiepointError(ErrorCode.INVALID_REQUEST, problem)


def find_interlocks(snapshot: Snapshot, estimate: Estimate, indicating: tuple[int, ...]) -> Interlocks:
    """`indicating` are edges whose fault indicator is set though nothing has tripped."""
    network, compiled = snapshot.network, compile_network(snapshot.network)
    grid, locks = compiled.skeleton, list(estimate.unknown_positions)
    closed = compiled.conducting(estimate.point)
    worked_on, tagged_ends = np.zeros((2, len(grid.nodes)), bool)
    for tag in (each for each in snapshot.tags if each.kind != "fault"):
        index = compiled.index_of[tag.element][tag.id]
        if tag.element == "bus" or (tag.element in ("capacitor", "generator") and tag.kind == "work"):
            worked_on[index if tag.element == "bus" else compiled.node_of[tag.element][index]] = True
        if (edge := _edge_of(network, tag, index)) is not None:
            if (switch := compiled.switch_at[edge]) < 0:
                worked_on[ends_of(grid, [edge])] = True
            else:
                locks.append(f"switch:{network.switches[switch].id}")
                # A closed switch would be fed through, and one that is worked on must stay dead on both sides.
                tagged_ends[ends_of(grid, [edge])] |= closed[edge] or (tag.kind, tag.element) == ("work", "switch")
        if tag.element not in ("branch", "bus"):
            locks.append(f"{tag.element}:{tag.id}")
    stays_dead = worked_on | tagged_ends
    if stays_dead.any():
        zones = joined_to(components(grid, closed & (compiled.switch_at < 0)), worked_on)
        locks += _switches_at(network, zones)
        stays_dead |= zones
    warnings = []
    for edge in indicating:
        locks += devices_at(network, closed, Feeders.of(network, closed).affected_by(ends_of(grid, [edge])))
        name = network.switches[compiled.switch_at[edge]].id
        warnings.append(
            f"Switch {name} indicates a fault, but has supply. Its feeder is left alone until that is reset."
        )
    return Interlocks(
        (*locks, *devices_at(network, closed, estimate.in_doubt)),
        devices_at(network, closed, estimate.lacks_data),
        stays_dead,
        tuple(warnings),
    )


def _edge_of(network: Network, tag: Tag, index: int) -> int | None:
    if tag.element == "switch":
        return int(compile_network(network).switch_edge[index])
    if (tag.element, tag.kind) == ("tap", "work"):
        return len(network.lines) + index
    return index if tag.element == "branch" else None


def _switches_at(network: Network, nodes: Flags) -> list[str]:
    compiled = compile_network(network)
    return [
        f"switch:{network.switches[index].id}"
        for index in np.flatnonzero(touching(compiled.skeleton, nodes)[compiled.switch_edge])
    ]


def devices_at(network: Network, closed: Flags, nodes: Flags) -> tuple[str, ...]:
    """With the taps that set these nodes' voltage from farther up."""
    if not nodes.any():
        return ()
    compiled, locks = compile_network(network), _switches_at(network, nodes)
    for kind, devices in (("capacitor", network.capacitors), ("generator", network.generators)):
        locks += [f"{kind}:{devices[index].id}" for index in np.flatnonzero(nodes[compiled.node_of[kind]])]
    is_tapped = np.zeros(len(closed), bool)
    is_tapped[len(network.lines) : len(network.branches)] = [unit.tap is not None for unit in network.transformers]
    if is_tapped.any():
        is_above = (
            touching(compiled.skeleton, joined_to(components(compiled.skeleton, closed & ~is_tapped), nodes))
            & is_tapped
        )
        locks += [f"tap:{network.transformers[edge - len(network.lines)].id}" for edge in np.flatnonzero(is_above)]
    return tuple(locks)
