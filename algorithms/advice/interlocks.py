"""Internal. Interlocks: finds the devices that may not move, because of a tag or of doubtful telemetry."""

from dataclasses import dataclass

import numpy as np

from algorithms.controls.registry import control_of
from algorithms.model import Action, ErrorCode, Network, Plan, Policy, Problem, Snapshot, Tag, TiepointError
from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.fault_event import FaultRecord
from algorithms.state_estimation.estimate import Estimate
from algorithms.topology.fault_area import FaultArea
from algorithms.topology.graph import components, ends_of, joined_to, touching


@dataclass(frozen=True)
class Interlocks:
    locks: tuple[str, ...]
    """From tags, from what is held for a fault, and each device whose own state is in doubt."""
    doubt_locks: tuple[str, ...]
    """The rest of the feeders that those are on. Restoration may use them where that is safe in either state."""
    data_locks: tuple[str, ...]
    """From a lack of data, which restoration does not wait for."""
    stays_dead: Flags
    """By node: once it is without supply, whether now or by the isolation of a fault, it is not fed again."""


def locking(policy: Policy, *locks: tuple[str, ...]) -> Policy:
    return policy.model_copy(update={"locked": sum(locks, policy.locked)}) if any(locks) else policy


def check_tag(network: Network, tag: Tag) -> None:
    index = compile_network(network).index_of[tag.element].get(tag.id)
    if index is None or (tag.element == "tap" and not network.transformers[index].tap):
        problem = Problem(f"unknown {tag.element}", element=tag.element, id=tag.id, field="id")
        raise TiepointError(ErrorCode.INVALID_REQUEST, problem)


def find_interlocks(snapshot: Snapshot, estimate: Estimate, held: Flags) -> Interlocks:
    """`held` are the nodes on which something has happened that is not understood yet."""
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
        locks += switches_at(network, zones)
        stays_dead |= zones
    locks += [
        f"switch:{network.switches[each].id}"
        for each in estimate.switches_in_doubt
        if not is_open_tie(network, estimate, each)
    ]
    held_locks, doubt_locks, data_locks = (
        devices_at(network, closed, nodes) for nodes in (held, estimate.in_doubt, estimate.lacks_data)
    )
    return Interlocks((*locks, *held_locks), doubt_locks, data_locks, stays_dead)


def is_open_tie(network: Network, estimate: Estimate, switch: int) -> bool:
    """Such a switch may be closed even in doubt: if it is closed already, nothing changes."""
    return network.switches[switch].state == "open" and not estimate.point.switch_closed[switch]


def _edge_of(network: Network, tag: Tag, index: int) -> int | None:
    if tag.element == "switch":
        return int(compile_network(network).switch_edge[index])
    if (tag.element, tag.kind) == ("tap", "work"):
        return len(network.lines) + index
    return index if tag.element == "branch" else None


def switches_at(network: Network, nodes: Flags) -> list[str]:
    compiled = compile_network(network)
    return [
        f"switch:{network.switches[index].id}"
        for index in np.flatnonzero(touching(compiled.skeleton, nodes)[compiled.switch_edge])
    ]


def devices_at(network: Network, closed: Flags, nodes: Flags) -> tuple[str, ...]:
    """With the taps that set these nodes' voltage from farther up."""
    if not nodes.any():
        return ()
    compiled, locks = compile_network(network), switches_at(network, nodes)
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


def nodes_of(network: Network, action: Action) -> Ints:
    """Where a step is taken."""
    compiled = compile_network(network)
    element = control_of(action).element
    if element not in compiled.index_of:  # A step of a local control names its regulator or its bank.
        element = "tap" if action.device in compiled.index_of["tap"] else "capacitor"
    index = compiled.index_of[element][action.device]
    if element in ("switch", "tap"):
        edge = compiled.switch_edge[index] if element == "switch" else len(network.lines) + index
        return ends_of(compiled.skeleton, [int(edge)])
    return np.asarray(compiled.node_of[element][[index]])


def is_overtaken(network: Network, plan: Plan, event: FaultRecord) -> bool:
    """Whether a change of this event ends a plan: it touches the event's feeders, or restoration must come first."""
    if not plan.actions or (not event.ended_at and event.state in ("located", "loss_of_source")):
        return True
    area = FaultArea.of(network, event).nodes
    return not event.is_old_news and any(area[nodes_of(network, action)].any() for action in plan.actions)
