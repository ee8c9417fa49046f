"""The network model, and its validation with errors that name element and field."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self, get_args

from pydantic import FailFast, ValidationError, model_validator

from algorithms.model.consistency import ELEMENT_NAMES, find_inconsistencies
from algorithms.model.elements import Bus, Capacitor, Generator, Line, Load, Shunt, Source, Switch, Transformer
from algorithms.model.errors import MOST_PROBLEMS, ErrorCode, Problem, TiepointError, describe_invalid
from algorithms.model.fields import Frozen, slim_down


class Network(Frozen):
    """An immutable, consistent network. Lines and transformers share one set of ids; every other kind has its own."""

    name: str = ""
    description: str = ""
    buses: Annotated[tuple[Bus, ...], FailFast()]
    sources: Annotated[tuple[Source, ...], FailFast()]
    lines: Annotated[tuple[Line, ...], FailFast()] = ()
    transformers: Annotated[tuple[Transformer, ...], FailFast()] = ()
    switches: Annotated[tuple[Switch, ...], FailFast()] = ()
    loads: Annotated[tuple[Load, ...], FailFast()] = ()
    shunts: Annotated[tuple[Shunt, ...], FailFast()] = ()
    capacitors: Annotated[tuple[Capacitor, ...], FailFast()] = ()
    generators: Annotated[tuple[Generator, ...], FailFast()] = ()

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if problems := list(itertools.islice(find_inconsistencies(self), MOST_PROBLEMS)):
            raise TiepointError(ErrorCode.INVALID_NETWORK, problems)
        slim_down(element for collection in ELEMENT_NAMES for element in getattr(self, collection))
        return self

    @property
    def branches(self) -> tuple[Line | Transformer, ...]:
        return self.lines + self.transformers

    def counts(self) -> dict[str, int]:
        return {collection: len(getattr(self, collection)) for collection in ELEMENT_NAMES}


def parse_network(document: Mapping[str, Any]) -> Network:
    """Validate plain data. Raises `TiepointError` listing every problem, up to a thousand."""
    try:
        return Network.model_validate(document)
    except ValidationError as error:
        problems = (_locate(detail, document) for detail in _all_details(error, document))
        raise TiepointError(ErrorCode.INVALID_NETWORK, itertools.islice(problems, MOST_PROBLEMS)) from None


def _all_details(error: ValidationError, document: Mapping[str, Any]) -> Iterator[Mapping[str, Any]]:
    """Yield every validation error. Pydantic stops at a list's first bad element, as a million would fill memory."""
    searched = set()
    for first in error.errors(include_url=False):
        path: Any = first["loc"]
        if len(path) < 2 or path[0] not in ELEMENT_NAMES:
            yield first
        elif path[0] not in searched:
            searched.add(path[0])
            kind = get_args(Network.model_fields[path[0]].annotation)[0]
            for index in range(path[1], len(document[path[0]])):
                try:
                    kind.model_validate(document[path[0]][index])
                except ValidationError as own:
                    yield from ({**each, "loc": (path[0], index, *each["loc"])} for each in own.errors())


def _locate(detail: Mapping[str, Any], document: Mapping[str, Any]) -> Problem:
    path = detail["loc"]
    if len(path) < 2 or path[0] not in ELEMENT_NAMES:
        return Problem(describe_invalid(detail), field=".".join(map(str, path)) or None)
    element = document[path[0]][path[1]]
    element_id = element.get("id") if isinstance(element, Mapping) else None
    return Problem(
        describe_invalid(detail),
        element=ELEMENT_NAMES[path[0]],
        index=path[1],
        id=element_id[:200] if isinstance(element_id, str) and element_id else None,
        field=".".join(map(str, path[2:])) or None,
    )
