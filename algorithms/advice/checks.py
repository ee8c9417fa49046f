"""Internal. Asks the operator to look at what a plan relies on, and telemetry does not show."""

from collections.abc import Iterator

from algorithms.advice.interlocks import nodes_of
from algorithms.controls.registry import SWITCHES, control_of
from algorithms.model import Action, Network, Snapshot
from algorithms.model.arrays import NONE, Flags
from algorithms.model.compiled import OperatingPoint, compile_network
from algorithms.model.fields import label
from algorithms.model.names import label_of, some_in_words
from algorithms.topology.graph import ends_of
from algorithms.topology.tree import SupplyTree


def with_checks(snapshot: Snapshot, point: OperatingPoint, actions: tuple[Action, ...]) -> tuple[Action, ...]:
    """In live advice, such a switch is named at its first step, or at the first closing that is fed through it.

    Where most switches never report, their silence is nothing odd, and only those that are operated are named.
    """
    if not (snapshot.taken_at and any(control_of(each) is SWITCHES for each in actions)):
        return actions
    network = snapshot.network
    unheard = {each.id for each in network.switches} - {
        each.id for each in snapshot.readings if each.quantity == "state"
    }
    is_odd, checked = 2 * len(unheard) < len(network.switches), []
    for action in actions:
        checks = []
        if control_of(action) is SWITCHES:
            if action.device in unheard:
                name, state = label_of(network, "switch", action.device), "open" if action.kind == "close" else "closed"
                checks.append(f"Switch {name} has never reported. Check that it is {state} before you begin.")
                unheard.remove(action.device)
            switch = SWITCHES.device_of(network, action)
            if unheard and is_odd and action.kind == "close":
                if names := [each for each in _on_the_way(network, point, switch) if each in unheard]:
                    checks.append(
                        f"Supply comes through {some_in_words(network, 'switch', names)}, which "
                        + (
                            "have never reported. Check that they are closed."
                            if names[1:]
                            else "has never reported. Check that it is closed."
                        )
                    )
                unheard -= set(names)
            point = point.with_switch(switch, action.kind == "close")
        checked.append(action.also_checking(" ".join(checks)))
    return tuple(checked)


def with_supply_checks(network: Network, lacks_data: Flags, actions: tuple[Action, ...]) -> tuple[Action, ...]:
    """A feeder without a sound meter may be dead unnoticed, and a transfer onto it would then cut its load off."""
    return tuple(
        each.also_checking(
            f"A feeder here has no sound meter. Check that both sides of {label(each.device, each.name)} are live."
        )
        if each.loop and lacks_data[nodes_of(network, each)].any()
        else each
        for each in actions
    )


def _on_the_way(network: Network, point: OperatingPoint, switch: int) -> Iterator[str]:
    """The switches between the sources and the two ends of this one."""
    compiled = compile_network(network)
    tree, ends = (
        SupplyTree(compiled.skeleton, compiled.conducting(point)),
        ends_of(compiled.skeleton, [compiled.switch_edge[switch]]),
    )
    edges = dict.fromkeys(edge for node in ends.tolist() for edge in tree.path_from_source(node))
    return (network.switches[index].id for edge in edges if (index := compiled.switch_at[edge]) != NONE)
