"""Keeps the tags on one network's devices, which hold a device out of advice or mark a fault."""

import uuid
from collections.abc import Iterable

from adapters.store.records import Change, PlacedTag
from algorithms.advice.interlocks import check_tag
from algorithms.flisr.verdict import OWN_TAG_NOTE
from algorithms.model import ErrorCode, Network, Problem, Tag, TiepointError
from algorithms.model.names import in_words
from service.operations.problems import not_found

_MOST_TAGS = 10_000


class TagRegister:
    """The tags in force on one network. `place` and `clear` only fill in a change, which counts once it is stored."""

    def __init__(self) -> None:
        self._by_id: dict[str, PlacedTag] = {}

    def load(self, stored: Iterable[PlacedTag]) -> None:
        self._by_id = {tag.tag_id: tag for tag in stored}

    def apply(self, change: Change) -> None:
        self._by_id = {tag.tag_id: tag for tag in self.in_force(change)}

    def in_force(self, change: Change | None = None) -> list[PlacedTag]:
        """Now, or given a change, once that is stored."""
        tags = list(self._by_id.values())
        return [tag for tag in tags if tag.tag_id not in change.tags_cleared] + change.tags_set if change else tags

    def for_snapshot(self, change: Change | None = None) -> tuple[Tag, ...]:
        """The tags without who placed them and when."""
        return tuple(Tag(**{name: getattr(tag, name) for name in Tag.model_fields}) for tag in self.in_force(change))

    def has_fault(self) -> bool:
        return any(tag.kind == "fault" for tag in self._by_id.values())

    def check_new_model(self, network: Network) -> None:
        """Refuse a model that lacks a tagged device, since the tag would be lost with it."""
        for tag in self._by_id.values():
            try:
                check_tag(network, tag)
            except TiepointError:
                message = "is tagged, and the new model lacks it; clear the tag first"
                raise TiepointError(ErrorCode.CONFLICT, Problem(message, element=tag.element, id=tag.id)) from None

    def place(self, change: Change, network: Network, tag: Tag, by: str, advice_id: str | None = None) -> PlacedTag:
        """Placing the same tag twice is harmless: the first is returned."""
        check_tag(network, tag)
        for other in self.in_force(change):
            is_same_place = (other.element, other.id, other.kind) == (tag.element, tag.id, tag.kind)
            if (
                is_same_place
                and tag.kind == "fault"
                and other.note.startswith(OWN_TAG_NOTE)
                and not tag.note.startswith(OWN_TAG_NOTE)
            ):
                # A person has found it where the indicators only suspected it.
                self.clear(change, network, other.tag_id, by)
            elif is_same_place and (tag.kind == "fault" or (other.by, other.note) == (by, tag.note)):
                return other
        if len(self._by_id) >= _MOST_TAGS:
            raise TiepointError(ErrorCode.TOO_LARGE, f"a network holds at most {_MOST_TAGS:,} tags")
        placed = PlacedTag(**dict(tag), tag_id=str(uuid.uuid4()), by=by, time=change.time, advice=advice_id)
        change.tags_set.append(placed)
        change.add_audit(
            "tag_set",
            by,
            f"{tag.kind.capitalize()} tag set on {in_words(network, tag.element, tag.id)}. {tag.note}".strip(),
        )
        return placed

    def clear(self, change: Change, network: Network, tag_id: str, by: str) -> PlacedTag:
        if not (tag := self._by_id.get(tag_id)):
            raise not_found("tag", tag_id)
        change.tags_cleared.append(tag_id)
        change.add_audit(
            "tag_cleared", by, f"{tag.kind.capitalize()} tag cleared from {in_words(network, tag.element, tag.id)}."
        )
        return tag
