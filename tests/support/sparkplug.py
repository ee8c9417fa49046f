"""An edge node. It writes protobuf's wire format by hand, so as to share nothing with the decoder."""

import struct

INT8, INT16, INT32, INT64, UINT32, UINT64, FLOAT, DOUBLE, BOOLEAN, TEMPLATE = 1, 2, 3, 4, 7, 8, 9, 10, 11, 19


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    if value is None:
        return b""
    if isinstance(value, int):
        return _varint(number << 3) + _varint(int(value))
    return _varint(number << 3 | 2) + _varint(len(value)) + value


def metric(key, datatype, value, *, alias=None, is_typed=True, quality=None, historical_ms=None):
    """`key` is a name, or an alias."""
    if value is None:
        content = _field(7, True)
    elif datatype in (FLOAT, DOUBLE):
        content = b"\x65" + struct.pack("<f", value) if datatype == FLOAT else b"\x69" + struct.pack("<d", value)
    elif datatype == TEMPLATE:
        content = _field(18, b"".join(_field(2, each) for each in value))
    else:
        number = {BOOLEAN: 14, INT64: 11, UINT64: 11}.get(datatype, 10)
        content = _field(number, value % 2 ** (64 if number == 11 else 32))
    if quality is not None:
        content += _field(9, _field(1, b"Quality") + _field(2, _field(1, INT32) + _field(3, quality)))
    names = _field(1, key.encode()) + _field(2, alias) if isinstance(key, str) else _field(2, key)
    history = _field(3, historical_ms) + _field(5, True) if historical_ms else b""
    return names + history + _field(4, datatype if is_typed else None) + content


def payload(seq, *metrics):
    return _field(1, 1_767_600_000_000) + b"".join(_field(2, each) for each in metrics) + _field(3, seq)


def life(number):
    return metric("bdSeq", UINT64, number)


def compressed(body, algorithm=None):
    named = _field(2, _field(1, b"algorithm") + _field(4, 12) + _field(15, algorithm.encode())) if algorithm else b""
    return named + _field(4, b"SPBV1.0_COMPRESSED") + _field(5, body)
