"""Internal. Field types shared by everything that is validated at the border."""

from collections.abc import Iterable
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

# Far beyond any real quantity, and small enough that no product of a few of them overflows.
LARGEST_VALUE = 1e12

Id = Annotated[str, Field(strict=True, min_length=1, max_length=200)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
NonNegative = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=LARGEST_VALUE)]
Positive = Annotated[float, Field(strict=True, allow_inf_nan=False, gt=0, le=LARGEST_VALUE)]
Kilovolts = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.01, le=2000)]
Share = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-10, le=10)]
VoltageLimit = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0, le=2)]
VoltageSetpoint = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=0.5, le=1.5)]
Count = Annotated[int, Field(strict=True, ge=0, le=1_000_000_000)]
Position = Annotated[int, Field(strict=True, ge=-1000, le=1000)]
Flag = Annotated[bool, Field(strict=True)]

Phase = Literal["a", "b", "c"]
# Conductors in order: the phases a, b and c, the neutral n, and g for ground.
Phases = Annotated[str, Field(strict=True, pattern="^[abcng]{1,4}$")]
Coil = Annotated[str, Field(strict=True, pattern="^[abcng]{2}$")]
Connection = Literal["wye", "delta"]


class Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", use_attribute_docstrings=True, defer_build=True)


def label(element_id: str, name: str | None) -> str:
    """An element in words: by its name, with the id that tells namesakes apart."""
    return f"{name} ({element_id})" if name and name != element_id else element_id


_FIELD_SETS: dict[frozenset[str], set[str]] = {}


def slim_down(records: Iterable[Frozen]) -> None:
    """Let frozen records share Pydantic's set of the fields that were given, which is half of each one's memory."""
    shared: set[str] = set()
    for record in records:
        if (own := record.__pydantic_fields_set__) is not shared:
            if own != shared:
                shared = _FIELD_SETS.setdefault(frozenset(own), own) if len(_FIELD_SETS) < 10_000 else own
            object.__setattr__(record, "__pydantic_fields_set__", shared)
