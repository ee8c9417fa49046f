"""Recorded readings."""

from datetime import UTC, datetime, timedelta

from algorithms.model import Reading

START = datetime(2026, 1, 5, tzinfo=UTC)


def readings_at(network, minutes, factors, outputs_kw=()):
    time = START + timedelta(minutes=minutes)
    return [
        Reading(element="load", id=load.id, quantity=quantity, value=getattr(load, quantity) * factor, time=time)
        for load, factor in zip(network.loads, factors, strict=True)
        for quantity in ("p_kw", "q_kvar")
    ] + [
        Reading(element="generator", id=unit.id, quantity="p_kw", value=p_kw, time=time)
        for unit, p_kw in zip(network.generators, outputs_kw, strict=False)
    ]
