"""A feeder with an automatic regulator and bank, and the readings of their controls."""

from pathlib import Path

from tests.support.networks import edited, load

PATH = Path(__file__).with_name("regulated_feeder.json")
FEEDER = load(PATH)
STEPS = [("control", "C1"), ("regulator", "R1"), ("capacitor", "C1")]


def regulator(quantity, value, **fields):
    return {"element": "tap", "id": "R1", "quantity": quantity, "value": value} | fields


def bank(quantity, value, **fields):
    return {"element": "capacitor", "id": "C1", "quantity": quantity, "value": value} | fields


def with_regulator(**fields):
    tap = FEEDER.transformers[0].tap.model_dump()
    return edited(FEEDER, transformers={"R1": {"tap": tap | {"automatic": tap["automatic"] | fields}}})
