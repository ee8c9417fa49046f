"""Internal. Goes between the ids of elements and the names that operators know them by."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from typing import Any, TypeVar

from algorithms.model.errors import name_some
from algorithms.model.fields import Frozen, label
from algorithms.model.network import Network
from algorithms.model.per_network import once_per_network

Record = TypeVar("Record", bound=Frozen)


@once_per_network
def elements_by_id(network: Network) -> dict[str, dict[str, Any]]:
    """For each kind of element, as readings call it."""
    collections: dict[str, tuple[Any, ...]] = {
        "load": network.loads,
        "branch": network.branches,
        "switch": network.switches,
        "bus": network.buses,
        "source": network.sources,
        "capacitor": network.capacitors,
        "generator": network.generators,
        "tap": tuple(transformer for transformer in network.transformers if transformer.tap),
    }
    return {element: {device.id: device for device in devices} for element, devices in collections.items()}


def name_of(network: Network, element: str, element_id: str) -> str | None:
    return getattr(elements_by_id(network).get(element, {}).get(element_id), "name", None)


def with_name(network: Network, record: Record) -> Record:
    """A record that has an `element` and an `id`, with that element's name."""
    name = name_of(network, record.__dict__["element"], record.__dict__["id"])
    return record.model_copy(update={"name": name}) if name else record


def device_name(network: Network, kind: str, device: str) -> str | None:
    """The name of the device of a step of this kind. A `control` step may have `tap:` or `capacitor:` in front."""
    if kind != "control":
        return name_of(network, {"open": "switch", "close": "switch", "regulator": "tap"}.get(kind, kind), device)
    names = (name_of(network, each, device.removeprefix(f"{each}:")) for each in ("capacitor", "tap"))
    return next(filter(None, names), None)


def label_of(network: Network, element: str, element_id: str) -> str:
    return label(element_id, name_of(network, element, element_id))


def label_owners(network: Network, owners: Iterable[tuple[str, str]], most: int = 8) -> str:
    """For elements of several kinds, each as its kind and its id."""
    return name_some((label_of(network, *each) for each in owners), most)


def label_some(network: Network, element: str, ids: Iterable[str], most: int = 8) -> str:
    return name_some((label_of(network, element, each) for each in ids), most)


def switch_label(network: Network, index: int) -> str:
    return label(network.switches[index].id, network.switches[index].name)


def in_words(network: Network, element: str, element_id: str) -> str:
    """Such as `switch Mill Lane (S4)`."""
    return f"{element} {label_of(network, element, element_id)}"


def some_in_words(network: Network, element: str, ids: Iterable[str], most: int = 8) -> str:
    """Such as `switch S4`, or `switches S4, S7`."""
    listed = list(ids)
    ending = ("es" if element.endswith(("ch", "s")) else "s") * (len(listed) > 1)
    return f"{element}{ending} {label_some(network, element, listed, most)}"


def _folded(name: str) -> str:
    """A Mac writes an accent or a Korean syllable as several characters."""
    return unicodedata.normalize("NFC", name).casefold()


@once_per_network
def _ids_by_name(network: Network) -> dict[tuple[str, str], list[str]]:
    ids = defaultdict(list)
    for element, devices in elements_by_id(network).items():
        for device in (each for each in devices.values() if each.name):
            ids[element, _folded(device.name)].append(device.id)
    return dict(ids)


def is_only_one_named(network: Network, element: str, name: str | None) -> bool:
    return bool(name and len(_ids_by_name(network).get((element, _folded(name)), ())) == 1)


def id_named(network: Network, element: str, text: str) -> str:
    """The id that a text stands for: itself, unless it is no id but a name. Raises ValueError for a shared name."""
    if text in elements_by_id(network)[element]:
        return text
    ids = _ids_by_name(network).get((element, _folded(text)), [text])
    if len(ids) > 1:
        raise ValueError(f"{text!r} is the name of several: {name_some(ids, 4)}; give the id")
    return ids[0]
