"""Small messages that stand for a great deal, sent to the real daemon under a cap on its memory."""

import json
import resource
import zlib

import psutil

from tests.support.servers import eventually
from tests.support.sparkplug import FLOAT, TEMPLATE, compressed, metric, payload

MOST_MB, MOST_CPU_S, BIRTH = 300, 5, "spBv1.0/grid/NBIRTH/rtu"


def telegraf(name, labels, fields):
    tags, values = dict.fromkeys(map(str, range(labels)), ""), dict.fromkeys(map(str, range(fields)), 0)
    return json.dumps({"name": name, "tags": tags, "fields": values}).encode()


def packed(content):
    return compressed(zlib.compress(content, 1))


def messages():
    empty_metrics, member = b"\x12\x00" * 4_000_000, metric("m", FLOAT, 1.0)
    yield "scada/values", b"[" + b"{}," * 2_000_000 + b"0]"
    yield "scada/long name", telegraf("n" * 4_000_000, 0, 90_000)
    yield "scada/many labels", telegraf("n", 200_000, 90_000)
    yield "scada/long line", b"n" * 500_000 + b" " + b",".join([b"f=1"] * 90_000)
    yield "scada/comments", b"#=\n" * 2_000_000
    yield "tiepoint/baran33/readings", b'{"readings": [' + b"0," * 900_000 + b"0]}"
    yield BIRTH, empty_metrics
    yield BIRTH, packed(empty_metrics)
    yield BIRTH, packed(bytes(100_000_000))
    yield BIRTH, packed(payload(0, metric("n" * 4_000_000, TEMPLATE, [member] * 90_000)))
    yield BIRTH, packed(payload(0, metric("n" * 990, TEMPLATE, [member] * 190_000)))


def test_each_is_refused_in_bounded_time_and_memory(serve, broker):
    config = "scada_topics = ['scada/#']\nsparkplug_host_id = 'tp'\n[policy]\nmethod = 'ibe'"
    daemon, scada = serve("--network", "baran33", "--mqtt", broker.url, config=config), broker.client()
    idle_mb, process = daemon.memory_mb(), psutil.Process(daemon.process.pid)
    cap = int((daemon.memory_mb("VmData") + 2 * MOST_MB) * 1e6)  # Some of what is reserved is never touched.
    resource.prlimit(process.pid, resource.RLIMIT_DATA, (cap, cap))

    def refused():
        return daemon.metrics().get('tiepoint_mqtt_messages_rejected_total{code="too_large"}', 0)

    for count, (topic, content) in enumerate(messages(), start=1):
        before_s = sum(process.cpu_times()[:2])
        scada.publish(topic, content)
        eventually(lambda count=count: refused() == count)
        spent_s, above_idle_mb = sum(process.cpu_times()[:2]) - before_s, daemon.memory_mb("VmHWM") - idle_mb
        print(f"{topic}, {len(content):,} bytes: {spent_s:.2f} s, at most {above_idle_mb:.0f} MB")
        assert (spent_s < MOST_CPU_S, above_idle_mb < MOST_MB) == (True, True), (count, topic)
    assert daemon.is_ready()
