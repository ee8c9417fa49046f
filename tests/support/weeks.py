"""A week of readings every quarter of an hour."""

import random
from datetime import UTC, datetime, timedelta

from algorithms.model import Reading
from service.demo.scada import load_factor, sun_factor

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


def demo_days(network, days, step_minutes=15):
    """The demo's curves, with less industry at the weekend, clouds, and 5 % of noise on each load."""
    draw, readings = random.Random(0), []
    for minutes in range(0, days * 1440, step_minutes):
        day, hour = minutes // 1440, minutes % 1440 / 60
        factors = [
            load_factor(load, hour) * (0.4 if day % 7 > 4 and load.customers < 10 else 1) * draw.gauss(1, 0.05)
            for load in network.loads
        ]
        outputs_kw = [unit.rating_kva * sun_factor(hour) * draw.uniform(0.4, 1) for unit in network.generators]
        readings += readings_at(network, minutes, factors, outputs_kw)
    return readings
