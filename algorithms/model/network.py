"""The network model, and its validation with errors that name element and field."""

from collections.abc import Mapping
from typing import Any, Self

from pydantic import ValidationError, model_validator

from algorithms.model.consistency import ELEMENT_NAMES, find_inconsistencies
from algorithms.model.elements import Bus, Capacitor, Generator, Line, Load, Shunt, Source, Switch, Transformer
from algorithms.model.errors import ErrorCode, Problem, TiepointError, describe_invalid
from algorithms.model.fields import Frozen


class Network(Frozen):
    """An immutable, consistent network. Lines and transformers share one set of ids; every other kind has its own."""

    name: str = ""
    description: str = ""
    buses: tuple[Bus, ...]
    sources: tuple[Source, ...]
    lines: tuple[Line, ...] = ()
    transformers: tuple[Transformer, ...] = ()
    switches: tuple[Switch, ...] = ()
    loads: tuple[Load, ...] = ()
    shunts: tuple[Shunt, ...] = ()
    capacitors: tuple[Capacitor, ...] = ()
    generators: tuple[Generator, ...] = ()

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        if problems := list(find_inconsistencies(self)):
            raise TiepointError(ErrorCode.INVALID_NETWORK, problems)
        return self

    @property
    def branches(self) -> tuple[Line | Transformer, ...]:
        return self.lines + self.transformers

    def counts(self) -> dict[str, int]:
        return {collection: len(getattr(self, collection)) for collection in ELEMENT_NAMES}


def parse_network(document: Mapping[str, Any]) -> Network:
    """Validate plain data. Raises `TiepointError` listing every problem."""
    try:
        return Network.model_validate(document)
    except ValidationError as error:
        problems = [_locate(detail, document) for detail in error.errors(include_url=False)]
        raise TiepointError(ErrorCode.INVALID_NETWORK, problems) from None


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
