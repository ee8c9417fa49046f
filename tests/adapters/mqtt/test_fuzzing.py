"""Seeded damage to good input gives a result or a clear error, and never a crash. FUZZ_ROUNDS makes a longer run."""

import gzip
import json
import os
import random
import zlib
from contextlib import suppress
from datetime import UTC, datetime

from adapters.mqtt.backlog import MARKER_TOPIC, Backlog
from adapters.mqtt.dialects import parse_payload
from adapters.mqtt.inbox import Message
from adapters.mqtt.point_map import load_point_map
from adapters.mqtt.points import MappedPoint
from adapters.mqtt.sparkplug import MESSAGE_TYPES, SparkplugHost
from algorithms.model import TiepointError
from tests.support.networks import ROOT, load
from tests.support.sparkplug import BOOLEAN, DOUBLE, INT16, TEMPLATE, compressed, life, metric, payload

ROUNDS = int(os.environ.get("FUZZ_ROUNDS", "3000"))
NETWORK = load("baran33")
POINTS = [
    MappedPoint(tag="x", element="load", id="5", quantity="p_kw", unit="MW"),
    MappedPoint(tag="x", element="switch", id="5", quantity="state", open=("0",), closed=("1",)),
    MappedPoint(tag="x", element="switch", id="5", quantity="fault"),
]
SPLINTERS = [
    *(bytes([each]) for each in b'\0\xff\x80\n\r "\\,;=#{}[]:-.|+/'),
    *(b"9" * 30, b"1e999", b"NaN", b"null", b"true", b"[]", b"{}", b"\xef\xbb\xbf", b"\xff" * 9 + b"\x01"),
]


def damaged(draw, content):
    for _ in range(draw.randint(1, 3)):
        start = draw.randrange(len(content) + 1)
        end, other = start + draw.choice((0, 1, 1, 4, 13)), draw.randrange(len(content) + 1)
        patch = draw.choice((b"", draw.randbytes(1), draw.choice(SPLINTERS), content[other : other + 8]))
        content = content[:start] + patch + content[end:]
    return content


def convert(samples):
    for sample in samples:
        for point in POINTS:
            with suppress(ValueError):  # A time that cannot be read.
                point.reading(sample, NETWORK)
    return len(samples)


def test_gateways_payloads():
    telegraf = {"name": "rtu", "tags": {"bay": "F1"}, "fields": {"p": 1.5, "on": True}, "timestamp": 1767600000}
    kepware = [{"id": "a", "v": 1, "q": True}, {"id": "b", "v": "2", "t": "2026-01-05T09:00:00+01:00"}]
    good = [
        json.dumps(each).encode() for each in ({"metrics": [telegraf]}, {"timestamp": 1767600000000, "values": kepware})
    ]
    good += [b"-12.5e3", b'# note\nm\\ x,a=b\\,c p=1i,s="x\\"\ny",t=T 1767600000000000000\r\nm q=2.5']
    draw, read = random.Random(0), 0
    for _ in range(ROUNDS):
        with suppress(TiepointError):
            read += convert(parse_payload(damaged(draw, draw.choice(good)))[0])
    assert read > ROUNDS / 2


def test_line_protocol_reads_back_what_was_written():
    draw = random.Random(0)

    def text(letters):
        return "".join(draw.choices(letters, k=draw.randint(1, 6)))

    def escaped(name, special):
        return "".join("\\" * (each in special) + each for each in name)

    for _ in range(ROUNDS // 3):
        lines, expected = [], []
        for _ in range(3):
            name, label, field = ("m" + text('a ,="#é') for _ in range(3))
            values = [text('a ,="\\\n\r#1') for _ in range(2)]
            key, quoted = escaped(field, " ,="), [escaped(each, '"\\') for each in values]
            lines.append(f'{escaped(name, " ,")},k={escaped(label, " ,=")} {key}="{quoted[0]}",z="{quoted[1]}" 5')
            expected += [(f"{name}.{field}{{k={label}}}", values[0]), (f"{name}.z{{k={label}}}", values[1])]
        samples, problems = parse_payload(draw.choice(("\n", "\r\n", '\n# s="\n')).join(lines).encode())
        assert ([(each.name, each.value) for each in samples], problems) == (expected, [])


def test_sparkplug_sessions():
    members = [metric("P", INT16, -1, quality=192), metric("in", TEMPLATE, [metric("Q", DOUBLE, 2.0)])]
    metrics = [life(1), metric("F", TEMPLATE, members, alias=1), metric("CB", BOOLEAN, True, alias=2)]
    packings = (
        bytes,
        bytes,
        lambda each: compressed(zlib.compress(each)),
        lambda each: compressed(gzip.compress(each, mtime=0)),
    )
    draw, host, seq, read = random.Random(0), SparkplugHost(2**20), 0, 0
    host.expect(["spBv1.0/g/n"])
    for now_s in range(ROUNDS):
        kind = draw.choice(MESSAGE_TYPES)
        seq = 0 if kind == "NBIRTH" else seq + draw.choice((1, 1, 1, 0, 2))
        content = payload(seq, *metrics)
        for step in draw.sample((lambda each: damaged(draw, each), draw.choice(packings), bytes), 2):
            content = step(content)
        with suppress(TiepointError):
            host.receive(f"spBv1.0/g/{kind}/n" + "/d" * kind.startswith("D"), content, now_s)
        host.tick(now_s)
        read += sum(map(convert, host.changed.values()))
        host.clear_changed()
    host.start_anew(ROUNDS)
    host.tick(ROUNDS + 100)
    assert (read > ROUNDS / 4, host._metric_count, host._held_count) == (True, 0, 0)


def test_markers():
    draw, backlog = random.Random(0), Backlog("tiepoint", None)
    marker = backlog.marker_due(datetime.now(UTC)).encode()
    for _ in range(ROUNDS):
        assert backlog.dated([Message(MARKER_TOPIC, damaged(draw, marker), False, now := datetime.now(UTC))]) == []
        assert backlog.heard_until <= now


def test_point_maps(tmp_path):
    draw, good, path, read = random.Random(0), (ROOT / "config/points.csv").read_bytes(), tmp_path / "map.csv", 0
    for _ in range(ROUNDS // 10):
        path.write_bytes(damaged(draw, good))
        with suppress(TiepointError):
            read += len([each.selector() for each in load_point_map(path, NETWORK).points])
    assert read > ROUNDS / 20
