"""Small runs that between them call every kernel. Each compiles its kernels, or loads them from their cache."""

from collections.abc import Callable, Iterable
from functools import partial

from adapters.formats.examples import load_example
from algorithms.advice import warmup
from algorithms.advise import advise
from algorithms.model import Network, Policy, Reading, Snapshot
from algorithms.model.compiled import compile_network
from algorithms.model.policy import Method
from algorithms.model.protection import protective_devices


def _advise(method: Method, faults: tuple[str, ...] = ()) -> None:
    head = Reading(element="branch", id="1", quantity="p_kw", value=2000.0)
    advise(Snapshot(load_example("baran33"), (head,)), Policy(method=method, effort=1, faults=faults))


def _plan() -> None:
    from algorithms.planning import place_capacitors, route_feeders

    place_capacitors(load_example("gauche15"))
    route_feeders(load_example("gauche15"))


# In the order of compiling. The longest starts first, and those that follow it at once share few kernels with it.
PARTS: dict[str, Callable[[], None]] = {
    "the default search": partial(_advise, "auto"),
    "restoration": partial(_advise, "ibe", ("5",)),
    "fault currents": warmup.load_protection_kernels,
    "branch exchange": partial(_advise, "ibe"),
    "volt/var": partial(warmup.load_kernels, "ibe", ("switches", "capacitors", "generators"), False),
    "the joint search": partial(warmup.load_kernels, "auto", ("switches", "capacitors", "generators"), False),
    "three phases": partial(warmup.load_kernels, "ibe", ("switches", "capacitors", "generators"), True),
    "the search for a safe order": warmup.load_reordering_kernels,
    "the genetic search": partial(_advise, "aga-ibe"),
    "the harmony search": partial(_advise, "harmony"),
    "planning": _plan,
}
_OF_METHOD: dict[Method, tuple[str, ...]] = {
    "auto": ("the default search",),
    "aga": ("the genetic search",),
    "aga-ibe": ("the genetic search",),
    "harmony": ("the harmony search",),
}


def has_settings(network: Network) -> bool:
    """Whether its advice takes more than a search over the switches of a balanced network."""
    has_devices = network.generators or network.capacitors or network.transformers
    return bool(has_devices or protective_devices(network).settings or not compile_network(network).is_balanced)


def parts_for(methods: Iterable[Method], *, with_settings: bool) -> list[str]:
    """The parts that advice by these methods needs."""
    needed = {"restoration", "branch exchange", *(part for each in methods for part in _OF_METHOD.get(each, ()))}
    if with_settings:
        needed |= {"fault currents", "volt/var", "three phases"}
        needed |= {"the joint search"} if "the default search" in needed else set()
    return [part for part in PARTS if part in needed]


def warm_up(methods: Iterable[Method], *, with_settings: bool = False) -> None:
    """Bring into this process what advice by these methods needs, so that its first run need not wait."""
    for part in parts_for(methods, with_settings=with_settings):
        PARTS[part]()
