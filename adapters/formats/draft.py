"""Internal. A network as an importer gathers it, remembering where each element came from."""

import contextlib
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, get_args

from pydantic import ValidationError

from algorithms.model import ErrorCode, Network, Problem, Reading, TiepointError, parse_network
from algorithms.model.consistency import ELEMENT_NAMES
from algorithms.model.fields import slim_down

_LONGEST_NAME = 200


@dataclass(frozen=True)
class LoadedNetwork:
    network: Network
    warnings: tuple[str, ...] = ()
    """What was assumed, converted or left out."""
    _branch_origins: Mapping[str, "Origin"] = field(default_factory=dict, repr=False, compare=False)
    _format: str = field(default="", repr=False, compare=False)
    _facts: Mapping[str, Mapping[str, Any]] = field(default_factory=dict, repr=False, compare=False)
    """What an export needs and the model does not keep."""
    readings: tuple[Reading, ...] = ()
    """The present states that the file gives, where they are not the normal ones."""

    def placed(self, error: TiepointError) -> TiepointError:
        """The error with the file and row of each branch that it names."""

        def place(problem: Problem) -> Problem:
            origin = self._branch_origins.get(problem.id or "") if problem.element == "branch" else None
            return replace(problem, file=origin.file, row=origin.row) if origin else problem

        return TiepointError(error.code, map(place, error.problems))


class Origin(NamedTuple):
    file: str
    row: int | None
    element: str
    field_names: Mapping[str, str]
    """The file's names for the model's fields, where they differ."""


class Draft:
    def __init__(self, file: str, name: str) -> None:
        self.warnings: list[str] = []
        self.problems: list[Problem] = []
        self._file = file
        self._name = name
        self._elements: dict[str, list[Any]] = defaultdict(list)
        self._compacted: dict[str, int] = defaultdict(int)
        self._origins: dict[str, list[Origin]] = defaultdict(list)

    def add(self, collection: str, origin: Origin, **fields: Any) -> None:
        """A field that is None takes the model's default, as does a name that only repeats the id."""
        if "name" in fields:
            name = " ".join(str(fields["name"] or "").split())[:_LONGEST_NAME]
            fields["name"] = name if name and name != fields.get("id") else None
        self._elements[collection].append({name: value for name, value in fields.items() if value is not None})
        self._origins[ELEMENT_NAMES[collection]].append(origin)

    def compact(self) -> None:
        """Turn the valid elements so far into the model's own, so that a large network is never held twice over."""
        for collection, elements in self._elements.items():
            kind, first = get_args(Network.model_fields[collection].annotation)[0], self._compacted[collection]
            self._compacted[collection] = len(elements)
            with contextlib.suppress(ValidationError):  # `finish` reports it.
                elements[first:] = batch = [kind.model_validate(each) for each in elements[first:]]
                slim_down(batch)
                slim_down(part for name in ("matrices", "band") for each in batch if (part := vars(each).get(name)))

    def finish(self) -> LoadedNetwork:
        if self.problems:
            raise TiepointError(ErrorCode.INVALID_NETWORK, self.problems)
        try:
            network = parse_network({"name": self._name, "buses": [], "sources": [], **self._elements})
        except TiepointError as error:
            # One row can make several elements, and so report one fault several times.
            raise TiepointError(error.code, dict.fromkeys(map(self._place, error.problems))) from None
        origins = zip(network.branches, self._origins["line"] + self._origins["transformer"], strict=True)
        return LoadedNetwork(network, tuple(self.warnings), {branch.id: origin for branch, origin in origins})

    def _place(self, problem: Problem) -> Problem:
        if problem.element is None or problem.index is None:
            return replace(problem, file=self._file)
        origin = self._origins[problem.element][problem.index]
        column = origin.field_names.get(problem.field or "", problem.field)
        return replace(problem, file=origin.file, row=origin.row, element=origin.element, index=None, field=column)
