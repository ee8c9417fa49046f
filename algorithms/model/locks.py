"""Internal. Which devices a policy lets a plan move, and which sources it may join."""

from collections.abc import Iterable

import numpy as np

from algorithms.model.arrays import Flags, Ints
from algorithms.model.compiled import compile_network
from algorithms.model.errors import ErrorCode, Problem, TiepointError
from algorithms.model.network import Network
from algorithms.model.policy import Policy

_KINDS = ("switch", "capacitor", "tap", "generator")


def _places(network: Network, name: str, kind: str) -> list[int]:
    """Find the devices of one kind that a lock names. An id alone locks every kind of device that has it."""
    index_of = compile_network(network).index_of[kind]
    return [index_of[each] for each in (name, name.removeprefix(f"{kind}:")) if each in index_of]


def check_locks(network: Network, policy: Policy) -> None:
    """Refuse a lock that names no device: a mistyped one must not leave the device that was meant free to move."""
    if unknown := [name for name in policy.locked if not any(_places(network, name, kind) for kind in _KINDS)]:
        message = "unknown switch, capacitor, tap or generator"
        problems = (Problem(message, element="device", id=name, field="locked") for name in unknown)
        raise TiepointError(ErrorCode.INVALID_POLICY, problems)


def locked_by(policy: Policy, network: Network, kind: str) -> Flags:
    locked = np.zeros(len(compile_network(network).index_of[kind]), bool)
    if kind == "generator":  # The other kinds have their own locks in the compiled network, or in `control`.
        locked[:] = [unit.locked for unit in network.generators]
    locked[[index for name in policy.locked for index in _places(network, name, kind)]] = True
    return locked


def also_locking(policy: Policy, kind: str, ids: Iterable[str]) -> Policy:
    added = tuple(f"{kind}:{name}" for name in ids)
    return policy.model_copy(update={"locked": policy.locked + added}) if added else policy


def free_switches(network: Network, policy: Policy) -> Flags:
    """Mark the switches that a plan may operate: those that neither the model nor the policy holds as they are."""
    compiled = compile_network(network)
    is_allowed = ~compiled.switch_is_locked & (policy.manual_switches | ~compiled.switch_is_manual)
    return np.asarray(is_allowed & ("switches" in policy.controls) & ~locked_by(policy, network, "switch"))


def source_groups(network: Network, policy: Policy) -> Ints:
    """Number each source's parallel group. A closed loop may join only sources of one group."""
    if not policy.parallel_sources:
        return np.arange(len(network.sources))
    return np.unique([source.parallel_group for source in network.sources], return_inverse=True)[1].astype(np.int64)
