"""Awkward payloads, over a real broker."""

from tests.support.servers import eventually


def test_a_newline_in_a_string_cannot_forge_a_reading(broker_with, bridged):
    broker = broker_with()
    daemon = bridged(broker, "topic,tag,element,id,quantity\nt,rtu.p,load,5,p_kw\nt,rtu.q,load,5,q_kvar").ready()
    broker.client().publish("t", b'rtu p=1,note="see\nrtu p=999\nbelow",q=2')
    eventually(lambda: daemon.good("load", "5", "p_kw"))
    assert [daemon.good("load", "5", each) for each in ("p_kw", "q_kvar")] == [1, 2]


def test_a_flood_of_malformed_readings_loses_no_good_one(broker_with, bridged):
    daemon, power = bridged(broker_with()), {"element": "load", "quantity": "p_kw", "value": 1}
    receipt = daemon.daemon.ingest("baran33", [*[{"id": 1}] * 1500, power | {"id": "5"}, power | {"id": "99"}], "test")
    assert (receipt.accepted, len(receipt.rejected), daemon.good("load", "5", "p_kw")) == (1, 1501, 1)
    assert [each.reason.split()[-1] for each in receipt.rejected[::500]] == [
        "required",
        "required",
        "explained",
        "load",
    ]
