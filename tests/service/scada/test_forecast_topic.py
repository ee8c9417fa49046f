"""A utility's own forecast, over a real broker."""

from datetime import UTC, datetime, timedelta

from tests.support.servers import eventually

FORECAST = "tiepoint/baran33/forecast"


def forecast_of(element, name, quantity, value):
    times = (datetime.now(UTC) + timedelta(hours=hours) for hours in range(3))
    point = {"element": element, "id": name, "quantity": quantity, "value": value}
    return {"readings": [point | {"time": each.isoformat()} for each in times]}


def test_a_retained_forecast_is_taken_a_bad_one_is_named_and_an_empty_one_withdraws(broker_with, bridged):
    scada = (broker := broker_with()).client("tiepoint/baran33/errors")
    scada.publish(FORECAST, forecast_of("source", "1", "p_kw", 3000), retain=True)
    forecasts = bridged(broker).ready().live.forecasts
    supplied = eventually(lambda: forecasts.supplied)
    assert supplied.by == "mqtt"
    scada.publish(FORECAST, forecast_of("source", "99", "p_kw", 3000))
    assert "unknown source" in scada.receive(topic=FORECAST)["detail"]
    scada.publish(FORECAST, forecast_of("bus", "5", "voltage_pu", 1.0))
    assert "gives the load of no feeder" in scada.receive(topic=FORECAST)["detail"]
    assert forecasts.supplied is supplied
    scada.publish(FORECAST, b"", retain=True)
    eventually(lambda: forecasts.supplied is None)
