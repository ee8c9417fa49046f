"""Internal. The objects of a CIM export, merged over its files, with typed access to their properties.

A property is known by its last name alone, `r` for `cim:ACLineSegment.r`. So the versions of CIM read alike, though
they differ in namespace and move properties between classes.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from algorithms.model import ErrorCode, Problem, TiepointError
from algorithms.model.fields import LARGEST_VALUE

_MOST_VISITS = 1_000_000
_TRUTHS = {"true": True, "1": True, "false": False, "0": False}
# Exporters write "no limit" as the largest number that they have, and what their load flow did not solve as NaN.
_OPTIONAL_BOUNDS = frozenset((
    "value", "normalValue", "ratedS", "ratedCurrent", "minQ", "maxQ", "lowVoltageLimit", "highVoltageLimit",
    "acceptableDuration", "targetValue", "targetDeadband", "regulationTarget", "inductiveRating", "capacitiveRating",
))  # fmt: skip


class UnusableError(Exception):
    """An object whose data cannot be used."""

    def __init__(self, resource: "Resource", message: str, field: str | None = None) -> None:
        named = f"{message} (it is named {resource.name!r})" if resource.name else message
        self.problem = Problem(named, resource.file, resource.row, resource.kind or None, id=resource.id, field=field)


class Resource:
    """One object. Its `kind` is its class, and is empty if the export only refers to it."""

    __slots__ = ("file", "id", "kind", "row", "values")

    def __init__(self, mrid: str) -> None:
        self.id, self.kind, self.file, self.row = mrid, "", "", 0
        self.values: dict[str, Any] = {}

    @property
    def name(self) -> str | None:
        return self.text("name")

    @property
    def label(self) -> str:
        return self.name or self.id

    def text(self, field: str) -> str | None:
        value = self.values.get(field)
        return value if isinstance(value, str) else None

    def number(self, field: str) -> float | None:
        if (text := self.text(field)) is None:
            return None
        try:
            if abs(value := float(text)) <= LARGEST_VALUE:
                return value
            if field in _OPTIONAL_BOUNDS or self.kind.startswith("Sv"):
                return None
        except ValueError:
            pass
        raise UnusableError(self, f"should be a finite number with a decimal point, got {text!r:.60}", field)

    def amount(self, field: str) -> float:
        """Gives a number that is 0 unless it is stated."""
        return self.number(field) or 0.0

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.amount(real), self.amount(imaginary))

    def required(self, field: str) -> float:
        if (value := self.number(field)) is None:
            raise UnusableError(self, "is required", field)
        return value

    def positive(self, field: str) -> float:
        if (value := self.required(field)) <= 0:
            raise UnusableError(self, f"should be above 0, got {value:g}", field)
        return value

    def flag(self, field: str) -> bool | None:
        if (text := self.text(field)) is None:
            return None
        if text.lower() not in _TRUTHS:
            raise UnusableError(self, f"should be true or false, got {text!r:.60}", field)
        return _TRUTHS[text.lower()]

    def word(self, field: str) -> str:
        """Gives an enumerated value without its type: `D` for `WindingConnection.D`."""
        value = self.values.get(field)
        return (value.id if isinstance(value, Resource) else self.text(field) or "").rpartition(".")[2]

    def links(self, field: str) -> Sequence["Resource"]:
        value = self.values.get(field)
        return (value,) if isinstance(value, Resource) else value if isinstance(value, list) else ()

    def link(self, field: str) -> "Resource":
        """Gives the object that a property refers to, or `ABSENT`."""
        return next(iter(self.links(field)), ABSENT)

    def __bool__(self) -> bool:
        return self is not ABSENT


ABSENT = Resource("")
"""Stands for an object that is not there: it is false, and has no properties."""


class Graph:
    def __init__(self, resources: Sequence[Resource]) -> None:
        self.by_kind: dict[str, list[Resource]] = {}
        for each in resources:
            if each.kind:
                self.by_kind.setdefault(each.kind, []).append(each)
        self._referrers: dict[tuple[str, str], dict[Resource, list[Resource]]] = {}
        self._visits = 0

    def all(self, *kinds: str) -> list[Resource]:
        return [each for kind in kinds for each in self.by_kind.get(kind, ())]

    def has(self, *kinds: str) -> bool:
        return any(kind in self.by_kind for kind in kinds)

    def referring(self, target: Resource, kind: str, field: str) -> Sequence[Resource]:
        """Lists the objects of a class whose property refers to the target."""
        found = self._index(kind, field).get(target, ())
        self._visits += len(found)
        if self._visits > _MOST_VISITS:
            message = "is shared by so much equipment, and so large, that reading it would not end"
            raise TiepointError(ErrorCode.TOO_LARGE, UnusableError(target, message).problem)
        return found

    def first(self, target: Resource, kind: str, field: str) -> Resource:
        return next(iter(self._index(kind, field).get(target, ())), ABSENT)

    def _index(self, kind: str, field: str) -> dict[Resource, list[Resource]]:
        if (kind, field) not in self._referrers:
            index = self._referrers[kind, field] = defaultdict(list)
            for each in self.by_kind.get(kind, ()):
                for linked in dict.fromkeys(each.links(field)):
                    index[linked].append(each)
        return self._referrers[kind, field]

    def datasheet(self, equipment: Resource, field: str) -> Resource:
        """Finds the catalogue entry of some equipment: by its own property, as its datasheet, or through its asset."""
        asset = self.first(equipment, "Asset", "PowerSystemResources") or equipment.link("Assets")
        return equipment.link(field) or equipment.link("AssetDatasheet") or asset.link("AssetInfo")


def in_order(resources: Sequence[Resource], field: str = "sequenceNumber") -> list[Resource]:
    return sorted(resources, key=lambda each: each.amount(field))
