"""Decodes and encodes the part of Sparkplug B's protobuf schema that a host needs. Other fields are skipped."""

import functools
from collections.abc import Iterator
from typing import Any, Literal

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from algorithms.model import ErrorCode, TiepointError

_BOOLEAN = 11
_BITS_OF_SIGNED = {1: 8, 2: 16, 3: 32, 4: 64}
_QUALITIES: dict[int, Literal["good", "stale"]] = {192: "good", 500: "stale"}
_VALUES = ("double_value", "float_value", "int_value", "long_value", "boolean_value", "string_value")
# By message: each field's number, name and type. A star marks one that repeats.
_SCHEMA = {
    "Payload": "1 timestamp uint64; 2 metrics *Metric; 3 seq uint64",
    "Metric": "1 name string; 2 alias uint64; 3 timestamp uint64; 4 datatype uint32; 5 is_historical bool; "
    "7 is_null bool; 9 properties PropertySet; 10 int_value uint32; 11 long_value uint64; 12 float_value float; "
    "13 double_value double; 14 boolean_value bool; 15 string_value string; 18 template_value Template",
    "PropertySet": "1 keys *string; 2 values *PropertyValue",
    "PropertyValue": "3 int_value uint32; 4 long_value uint64",
    "Template": "2 metrics *Metric; 5 is_definition bool",
}


@functools.cache
def _payload_class() -> Any:
    file, kinds = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto"), descriptor_pb2.FieldDescriptorProto
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for number, name, kind in map(str.split, fields.split(";")):
            label, kind = kinds.LABEL_REPEATED if "*" in kind else kinds.LABEL_OPTIONAL, kind.lstrip("*")
            field = message.field.add(name=name, number=int(number), label=label)
            if kind in _SCHEMA:
                field.type, field.type_name = kinds.TYPE_MESSAGE, f".{kind}"
            else:
                field.type = kinds.Type.Value(f"TYPE_{kind.upper()}")
    pool: Any = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return message_factory.GetMessageClass(pool.FindMessageTypeByName("Payload"))


def decode(content: bytes) -> Any:
    try:
        return _payload_class().FromString(content)
    except DecodeError:
        raise TiepointError(ErrorCode.INVALID_READING, "the payload is not Sparkplug B") from None


def rebirth_request(now_ms: int) -> bytes:
    payload = _payload_class()(timestamp=now_ms)
    payload.metrics.add(name="Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True)
    return bytes(payload.SerializeToString())


def leaves(name: str, metric: Any) -> Iterator[tuple[str, Any]]:
    """The metric itself; or of a template's instance, each member as `name/member`."""
    if not metric.HasField("template_value"):
        yield name, metric
    elif not metric.template_value.is_definition:
        for member in metric.template_value.metrics:
            yield from leaves(f"{name}/{member.name}", member)


def value_of(metric: Any, datatype: int) -> Any:
    value = next((getattr(metric, field) for field in _VALUES if metric.HasField(field)), None)
    if metric.is_null:
        return None
    if type(value) is int and (bits := _BITS_OF_SIGNED.get(datatype)):  # It arrives as unsigned.
        return (value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
    return value


def quality_of(metric: Any) -> Literal["good", "bad", "stale"]:
    for key, value in zip(metric.properties.keys, metric.properties.values, strict=False):
        if key == "Quality":
            return _QUALITIES.get(value.int_value or value.long_value, "bad")
    return "good"
