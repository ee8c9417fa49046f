import gzip
import zlib

import pytest

from adapters.mqtt.sparkplug import BIRTH_WAIT_S, SparkplugHost
from algorithms.model import TiepointError
from tests.support.sparkplug import (
    BOOLEAN,
    DOUBLE,
    FLOAT,
    INT8,
    INT16,
    INT32,
    INT64,
    TEMPLATE,
    UINT32,
    compressed,
    life,
    metric,
    payload,
)

NODE, DEVICE, REBIRTH = "spBv1.0/grid/rtu", "spBv1.0/grid/rtu/bay", ["spBv1.0/grid/NCMD/rtu"]


class Host(SparkplugHost):
    def __init__(self):
        super().__init__(2**20)
        self.expect([DEVICE])

    def after(self, now_s):
        self.tick(now_s)
        return self.rebirths_due(now_s), self.news()

    def hear(self, kind, seq, *metrics, now_s=0):
        self.receive(f"spBv1.0/grid/{kind}/rtu" + "/bay" * kind.startswith("D"), payload(seq, *metrics), now_s)
        return self.news()

    def news(self):
        changed, self.changed = self.changed, {}
        return [(source, each.tag, each.value, each.quality) for source in changed for each in changed[source]]


def power(value, **options):
    return metric(1, INT16, value, is_typed=False, **options)


@pytest.fixture
def host():
    host = Host()
    assert host.hear("NBIRTH", 253, life(7), metric("P", INT16, 5, alias=1)) == [(NODE, "P", 5, "good")]
    assert host.hear("DBIRTH", 254, metric("CB", BOOLEAN, True, alias=2)) == [(DEVICE, "CB", True, "good")]
    return host


def test_aliases_signs_and_quality_across_the_wrap_of_seq(host):
    assert host.hear("NDATA", 255, power(-300)) == [(NODE, "P", -300, "good")]
    assert host.hear("NDATA", 0, *(power(1, quality=each) for each in (0, 192, 500)), power(None)) == [
        (NODE, "P", 1, "bad"), (NODE, "P", 1, "good"), (NODE, "P", 1, "stale"), (NODE, "P", None, "good"),
    ]  # fmt: skip
    assert host.rebirths_due(100) == []


@pytest.mark.parametrize(
    ("datatype", "value"),
    [(INT8, -5), (INT32, -(2**31)), (INT64, -7), (UINT32, 2**32 - 1), (FLOAT, 1.5), (DOUBLE, 0.1)],
)
def test_each_numeric_type(datatype, value):
    assert Host().hear("NBIRTH", 0, metric("x", datatype, value)) == [(NODE, "x", value, "good")]


def test_a_templates_members_are_metrics():
    host = Host()
    host.hear("NBIRTH", 0, metric("F1", TEMPLATE, [metric("P", INT16, 1), metric("Q", INT16, 2)], alias=9))
    change = metric(9, TEMPLATE, [metric("Q", INT16, -2, is_typed=False)])
    assert host.hear("NDATA", 1, change) == [(NODE, "F1/Q", -2, "good")]


def test_messages_out_of_order_are_put_in_order(host):
    assert (host.hear("NDATA", 0, power(2)), host.after(1)) == ([], ([], []))
    assert [each[2] for each in host.hear("NDATA", 255, power(1), now_s=1)] == [1, 2]
    assert host.rebirths_due(100) == []


ALL_STALE = [(NODE, "P", 5, "stale"), (DEVICE, "CB", True, "stale")]


def test_a_lasting_gap_asks_for_a_birth_but_not_too_often_and_without_one_all_is_stale(host):
    host.hear("NDATA", 0, power(2))
    assert host.after(3) == (REBIRTH, [])
    assert (host.hear("NDATA", 1, power(3), now_s=4), host.rebirths_due(4), host.rebirths_due(9)) == ([], [], REBIRTH)
    assert host.after(3 + BIRTH_WAIT_S) == ([], ALL_STALE)


@pytest.mark.parametrize("unknown", [metric(99, INT16, 1), metric("new", INT16, 1)])
def test_a_metric_that_was_not_born_asks_for_a_birth(host, unknown):
    assert (host.hear("NDATA", 255, unknown), host.after(BIRTH_WAIT_S)) == ([], (REBIRTH, ALL_STALE))


def test_what_a_rebirth_does_not_repeat_is_stale(host):
    assert host.hear("NBIRTH", 0, life(7), metric("Q", INT16, 1)) == [(NODE, "Q", 1, "good"), ALL_STALE[0]]
    assert (host.after(1), host.after(BIRTH_WAIT_S)) == (([], []), ([], ALL_STALE[1:]))


@pytest.mark.parametrize("pack", [zlib.compress, gzip.compress, lambda content: zlib.compress(content, wbits=-15)])
def test_a_compressed_payload_reads_like_a_plain_one(host, pack):
    host.receive("spBv1.0/grid/NDATA/rtu", compressed(pack(payload(255, power(-3)))), 0)
    assert host.news() == [(NODE, "P", -3, "good")]
    with pytest.raises(TiepointError, match="damaged"):
        host.receive("spBv1.0/grid/NDATA/rtu", compressed(pack(payload(0, power(4)))[:-2]), 0)
    assert host.after(BIRTH_WAIT_S) == (REBIRTH, [(NODE, "P", -3, "stale"), ALL_STALE[1]])


def test_only_the_matching_death_counts(host):
    assert host.hear("NDEATH", None, life(6)) == []
    assert host.hear("NDEATH", None, life(7)) == ALL_STALE
    host.repeat_all(is_only_mapped=False)
    assert (host.news(), host.rebirths_due(100)) == ([], [])


def test_what_lives_is_repeated_and_history_is_not(host):
    assert host.hear("DDEATH", 255) == ALL_STALE[1:]
    assert host.hear("NDATA", 0, power(9, historical_ms=1_700_000_000_000)) == []
    host.repeat_all(is_only_mapped=True)
    assert host.news() == [(NODE, "P", 5, "good")]


def test_a_host_that_was_away_trusts_nothing(host):
    host.expect([NODE, "spBv1.0/grid/quiet/bay"])
    host.start_anew(0)
    assert host.after(BIRTH_WAIT_S) == ([*REBIRTH, "spBv1.0/grid/NCMD/quiet"], ALL_STALE)


def test_junk_is_named(host):
    with pytest.raises(TiepointError, match="not Sparkplug B"):
        host.receive("spBv1.0/grid/NDATA/rtu", b'{"json": true}', 0)
