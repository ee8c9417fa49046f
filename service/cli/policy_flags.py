"""Defines the flags that set a study's policy, once for every command that takes them."""

import functools
import inspect
from collections.abc import Callable
from typing import Annotated, Any

import typer

from algorithms.model import Policy
from algorithms.model.policy import Dispatch, Method, Objective, Opf

ColdLoad = Annotated[float, typer.Option(metavar="FACTOR", help="What restored load draws, times what it drew.")]
EmergencyVMin = Annotated[float | None, typer.Option(metavar="PU", help="Replaces the lowest voltage in restoration.")]
EmergencyVMax = Annotated[float | None, typer.Option(metavar="PU", help="Replaces the highest voltage in restoration.")]
EmergencyLoading = Annotated[float | None, typer.Option(metavar="PCT", help="Replaces --max-loading in restoration.")]


def _policy_of(
    controls: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Of switches,capacitors,generators,taps."),
    ] = None,
    method: Annotated[Method, typer.Option(help="The search.")] = "auto",
    dispatch: Annotated[Dispatch, typer.Option(help="The search for banks and taps.")] = "auto",
    opf: Annotated[Opf, typer.Option(help="The optimal power flow for generators.")] = "auto",
    objective: Annotated[Objective, typer.Option(help="Least loss, even feeder loading, or flat voltage.")] = "loss",
    max_operations: Annotated[
        int | None, typer.Option(metavar="N", help="At most this many switches opened or closed.")
    ] = None,
    lock: Annotated[
        list[str] | None, typer.Option(metavar="ID", help="Leave this device as it is. Repeatable.")
    ] = None,
    fault: Annotated[
        list[str] | None, typer.Option(metavar="BRANCH", help="Isolate it and restore. Repeatable.")
    ] = None,
    isolate: Annotated[
        list[str] | None, typer.Option(metavar="BRANCH...", help="Plan an outage of these branches, and its return.")
    ] = None,
    to_normal: Annotated[bool, typer.Option("--to-normal", help="Give the steps back to the normal state.")] = False,
    cold_load: ColdLoad = 1.0,
    remote_only: Annotated[bool, typer.Option("--remote-only", help="Leave manual switches as they are.")] = False,
    operation_cost: Annotated[
        float, typer.Option(metavar="KW", help="The saving that each operation must bring.")
    ] = 0.0,
    manual_cost: Annotated[float, typer.Option(metavar="KW", help="What a manual operation must bring on top.")] = 0.0,
    step_cost: Annotated[
        float, typer.Option(metavar="KW", help="The saving that a bank's or tap's step must bring.")
    ] = 0.0,
    v_min: Annotated[float | None, typer.Option(metavar="PU", help="The lowest voltage allowed at any bus.")] = None,
    v_max: Annotated[float | None, typer.Option(metavar="PU", help="The highest voltage allowed at any bus.")] = None,
    max_loading: Annotated[float, typer.Option(metavar="PCT", help="How much of each rating may be used.")] = 100.0,
    v_target_min: Annotated[
        float | None, typer.Option(metavar="PU", help="Saving loss takes no primary bus below this, or further below.")
    ] = None,
    v_target_max: Annotated[
        float | None, typer.Option(metavar="PU", help="Saving loss takes no primary bus above this, or further above.")
    ] = None,
    emergency_v_min: EmergencyVMin = None,
    emergency_v_max: EmergencyVMax = None,
    emergency_loading: EmergencyLoading = None,
    max_unbalance: Annotated[float | None, typer.Option(metavar="PCT", help="A limit on voltage unbalance.")] = None,
    min_lagging_pf: Annotated[float | None, typer.Option(metavar="PF", help="At each source, delivering kvar.")] = None,
    min_leading_pf: Annotated[float | None, typer.Option(metavar="PF", help="At each source, absorbing kvar.")] = None,
    min_reach: Annotated[
        float, typer.Option(metavar="RATIO", help="The least fault current in a device's zone, over its pickup.")
    ] = 1.5,
    max_pickup_load: Annotated[float, typer.Option(metavar="PCT", help="How much of a pickup the load may be.")] = 80.0,
    earth_fault_ohm: Annotated[float, typer.Option(metavar="OHM", help="The resistance of an earth fault.")] = 0.0,
    allow_interruptions: Annotated[
        bool, typer.Option("--allow-interruptions", help="Open before closing where a loop may not be closed.")
    ] = False,
    cost_weight: Annotated[float, typer.Option(help="The weight of generation cost in the OPF.")] = 1.0,
    loss_weight: Annotated[
        float | None, typer.Option(help="The weight of loss in the OPF.", show_default="1, or 0 if sources have costs")
    ] = None,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="A cap on the search. A longer one buys more effort.")
    ] = None,
    effort: Annotated[
        int | None, typer.Option(metavar="N", help="Rounds of search, to reproduce an earlier plan.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N")] = 0,
) -> Policy:
    fields = {
        "method": method, "objective": objective, "max_operations": max_operations, "locked": lock or (),
        "manual_switches": not remote_only, "operation_cost_kw": operation_cost,
        "manual_operation_cost_kw": manual_cost, "v_min_pu": v_min, "v_max_pu": v_max, "max_loading_pct": max_loading,
        "time_limit_s": time_limit, "effort": effort, "seed": seed, "opf": opf,
        "max_unbalance_pct": max_unbalance, "cost_weight": cost_weight, "loss_weight": loss_weight,
        "faults": fault or (), "isolate": isolate or (), "to_normal": to_normal, "cold_load_factor": cold_load,
        "dispatch": dispatch, "step_cost_kw": step_cost, "min_lagging_pf": min_lagging_pf,
        "min_leading_pf": min_leading_pf, "allow_interruptions": allow_interruptions,
        "v_target_min_pu": v_target_min, "v_target_max_pu": v_target_max, "emergency_v_min_pu": emergency_v_min,
        "emergency_v_max_pu": emergency_v_max, "emergency_loading_pct": emergency_loading,
        "min_reach": min_reach, "max_pickup_load_pct": max_pickup_load, "earth_fault_ohm": earth_fault_ohm,
    }  # fmt: skip
    if controls is not None:
        fields["controls"] = [name.strip().lower() for name in controls.split(",")]
    return Policy().overridden(fields)


def with_policy_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Put the flags in the place of a command's keyword `policy`, and call it with the policy that they give."""
    flags = inspect.signature(_policy_of).parameters

    @functools.wraps(command)
    def flagged(**arguments: Any) -> None:
        policy = _policy_of(**{name: arguments.pop(name) for name in flags})
        command(policy=policy, **arguments)

    parameters = [
        each.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for own in inspect.signature(command).parameters.values()
        for each in (flags.values() if own.name == "policy" else [own])
    ]
    flagged.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    flagged.__annotations__ = {each.name: each.annotation for each in parameters}
    return flagged
