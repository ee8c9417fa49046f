"""Decodes and encodes the part of Sparkplug B's protobuf schema that a host needs. Other fields are skipped."""

import functools
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from google.protobuf import descriptor_pb2, descriptor_pool, message_factory
from google.protobuf.message import DecodeError

from adapters.mqtt.dialects import LONGEST_NAME, Quality
from algorithms.model import ErrorCode, TiepointError

MOST_METRICS_IN_A_MESSAGE = 200_000

_NAME_BYTES_TO_A_METRIC, _LONGEST_TEXT_BYTES, _DEEPEST_TEMPLATE = 128, 200, 10
_COMPRESSED = b"SPBV1.0_COMPRESSED"
_ZLIB_OR_GZIP, _BARE_DEFLATE = 32 + zlib.MAX_WBITS, -zlib.MAX_WBITS
_BOOLEAN = 11
_BITS_OF_SIGNED = {1: 8, 2: 16, 3: 32, 4: 64}
# Ignition adds 200 to 203: provisional, initial, overloaded and backfilled.
_QUALITIES: dict[int, Quality] = {192: "good", 200: "good", 201: "good", 202: "good", 203: "good", 500: "stale"}
_VALUES = ("double_value", "float_value", "int_value", "long_value", "boolean_value", "string_value")
# By message: each field's number, name and type. A star marks one that repeats. An inner message is read as bytes, and
# decoded only once it has been counted: two bytes of an empty metric would otherwise take over a hundred.
_SCHEMA = {
    "Payload": "1 timestamp uint64; 2 metrics *bytes; 3 seq uint64; 4 uuid bytes; 5 body bytes",
    "Metric": "1 name bytes; 2 alias uint64; 3 timestamp uint64; 4 datatype uint32; 5 is_historical bool; "
    "7 is_null bool; 9 properties bytes; 10 int_value uint32; 11 long_value uint64; 12 float_value float; "
    "13 double_value double; 14 boolean_value bool; 15 string_value bytes; 18 template_value bytes",
    "PropertySet": "1 keys *bytes; 2 values *bytes",
    "PropertyValue": "3 int_value uint32; 4 long_value uint64",
    "Template": "2 metrics *bytes; 5 is_definition bool",
}


class Metric(NamedTuple):
    """One value of a payload: a plain metric, or a member of a template's instance."""

    name: str
    """Of the plain metric or the instance. Empty if only its alias is sent."""
    alias: int | None
    member: str
    """As `/member`, or empty for a plain metric."""
    datatype: int
    raw_value: Any
    quality: Quality
    is_historical: bool

    def value(self, datatype: int) -> Any:
        """`datatype` is the birth's, since data need not repeat it."""
        if type(self.raw_value) is int and (bits := _BITS_OF_SIGNED.get(datatype)):  # It arrives as unsigned.
            return (self.raw_value + 2 ** (bits - 1)) % 2**bits - 2 ** (bits - 1)
        return self.raw_value


class Payload(NamedTuple):
    """A decoded message."""

    seq: int | None
    metrics: list[Metric]
    size: int
    """Its metrics, of which one with a long name counts as several."""


@functools.cache
def _classes() -> dict[str, Any]:
    file, kinds = descriptor_pb2.FileDescriptorProto(name="sparkplug_b.proto"), descriptor_pb2.FieldDescriptorProto
    for message_name, fields in _SCHEMA.items():
        message = file.message_type.add(name=message_name)
        for number, name, kind in map(str.split, fields.split(";")):
            label = kinds.LABEL_REPEATED if "*" in kind else kinds.LABEL_OPTIONAL
            field = message.field.add(name=name, number=int(number), label=label)
            field.type = kinds.Type.Value(f"TYPE_{kind.lstrip('*').upper()}")
    pool: Any = descriptor_pool.DescriptorPool()
    pool.Add(file)
    return {name: message_factory.GetMessageClass(pool.FindMessageTypeByName(name)) for name in _SCHEMA}


def decode(content: bytes, most_bytes: int) -> Payload:
    """`most_bytes` also bounds what a compressed payload unpacks to. Raises `TiepointError`."""
    if len(content) > most_bytes:
        raise _too_large(f"the message is over the limit of {most_bytes:,} bytes")
    try:
        payload = _parse("Payload", content)
        seq = payload.seq if payload.HasField("seq") else None
        if payload.uuid == _COMPRESSED:
            body = payload.body
            del payload  # Whatever else it holds is freed before the inner one is read.
            payload = _parse("Payload", _unpacked(body, most_bytes))
            seq = payload.seq if payload.HasField("seq") else seq
            if payload.uuid == _COMPRESSED:
                raise TiepointError(ErrorCode.INVALID_READING, "the payload is compressed twice")
        reader = _MetricReader()
        return Payload(seq, list(reader.read(payload.metrics)), reader.size)
    except DecodeError:
        raise TiepointError(ErrorCode.INVALID_READING, "the payload is not Sparkplug B") from None


def rebirth_request(now_ms: int) -> bytes:
    metric = _classes()["Metric"](name=b"Node Control/Rebirth", timestamp=now_ms, datatype=_BOOLEAN, boolean_value=True)
    return bytes(_classes()["Payload"](timestamp=now_ms, metrics=[metric.SerializeToString()]).SerializeToString())


def _parse(message_name: str, content: bytes) -> Any:
    return _classes()[message_name].FromString(content)


def _too_large(message: str) -> TiepointError:
    return TiepointError(ErrorCode.TOO_LARGE, message)


def _unpacked(body: bytes, most_bytes: int) -> bytes:
    """The body's own header tells DEFLATE from GZIP, so the metric that names the algorithm is not needed."""
    for form in (_ZLIB_OR_GZIP, _BARE_DEFLATE):
        stream = zlib.decompressobj(form)
        try:
            content = stream.decompress(body, most_bytes + 1)
        except zlib.error:
            continue
        if len(content) > most_bytes:
            raise _too_large(f"the message unpacks to over the limit of {most_bytes:,} bytes")
        if stream.eof and not stream.unused_data:
            return content
    raise TiepointError(ErrorCode.INVALID_READING, "the compressed payload is damaged, or is neither DEFLATE nor GZIP")


class _MetricReader:
    """Decodes the metrics of one payload, and counts them as it goes."""

    def __init__(self) -> None:
        self.size = 0

    def read(self, contents: Sequence[bytes], instance: Metric | None = None, depth: int = 0) -> Iterator[Metric]:
        self._count(len(contents))
        if depth > _DEEPEST_TEMPLATE:
            raise _too_large(f"templates are nested at most {_DEEPEST_TEMPLATE} deep")
        for content in contents:
            sent = _parse("Metric", content)
            name, member = sent.name.decode(errors="replace"), ""
            alias, is_historical = sent.alias if sent.HasField("alias") else None, sent.is_historical
            if instance:
                name, member, alias = instance.name, f"{instance.member}/{name}", instance.alias
                is_historical |= instance.is_historical
            if len(name) + len(member) > LONGEST_NAME:
                raise _too_large(f"a metric's name has at most {LONGEST_NAME:,} characters")
            self._count(len((name + member).encode()) // _NAME_BYTES_TO_A_METRIC)
            metric = Metric(name, alias, member, sent.datatype, _raw_value(sent), _quality(sent), is_historical)
            if not sent.HasField("template_value"):
                yield metric
            elif not (template := _parse("Template", sent.template_value)).is_definition:
                del sent, content  # Or each level would keep its own copies of all that is inside it.
                yield from self.read(template.metrics, metric, depth + 1)

    def _count(self, more: int) -> None:
        self.size += more
        if self.size > MOST_METRICS_IN_A_MESSAGE:
            raise _too_large(f"a message holds at most {MOST_METRICS_IN_A_MESSAGE:,} metrics")


def _raw_value(metric: Any) -> Any:
    for field in () if metric.is_null else _VALUES:
        if metric.HasField(field):
            value = getattr(metric, field)
            return value[:_LONGEST_TEXT_BYTES].decode(errors="replace") if isinstance(value, bytes) else value
    return None


def _quality(metric: Any) -> Quality:
    if content := metric.properties:
        properties = _parse("PropertySet", content)
        for key, value in zip(properties.keys, properties.values, strict=False):
            if key == b"Quality":
                code = _parse("PropertyValue", value)
                return _QUALITIES.get(code.int_value or code.long_value, "bad")
    return "good"
