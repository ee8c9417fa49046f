"""Defines the command `off-normal`, which compares readings with the network's normal state."""

import json
from pathlib import Path
from typing import Annotated

import typer

from adapters.formats import save_network
from algorithms.model import ErrorCode, Problem, TiepointError
from service.cli import display
from service.cli.app import JsonFlag, NetworkArgument, PointMapOption, ReadingsOption, command, study_of


def off_normal(
    network: NetworkArgument,
    readings: ReadingsOption = None,
    point_map: PointMapOption = None,
    adopt: Annotated[
        Path | None, typer.Option(metavar="OUT.json", help="Save the network with this state as its normal one.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the devices that the readings show off their normal state."""
    from service.network.off_normal import OffNormalRegister
    from service.network.orders import with_present_state_as_normal

    if adopt and adopt.suffix.lower() != ".json":
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem("the name must end in .json", file=str(adopt)))
    with study_of(network, readings, point_map=point_map) as snapshot:
        items = OffNormalRegister().listed(snapshot)
        if adopt:
            save_network(with_present_state_as_normal(snapshot, None), adopt)
    if as_json:
        print(json.dumps({"items": [each.model_dump(mode="json") for each in items]}))
        return
    for each in items:
        display.say(f"- {each}" + (f", as read at {each.since:%Y-%m-%d %H:%M:%S %Z}." if each.since else "."))
    display.say(f"Wrote {adopt}." if adopt else f"Off normal: {len(items):,}." if items else "Every device is normal.")


command(off_normal, name="off-normal")
