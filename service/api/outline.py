"""Serves what a drawing of a network needs beyond its model: the feeders by name, and each bus's level."""

import itertools

from fastapi import APIRouter
from pydantic import BaseModel

from algorithms.model import Network, Policy
from algorithms.model.compiled import compile_network
from algorithms.model.names import label_of
from algorithms.topology.feeders import Feeders
from algorithms.topology.graph import ends_of
from algorithms.topology.service_level import service_level
from algorithms.topology.voltage_levels import primary_buses, service_buses
from service.daemon import Daemon


class FeederHead(BaseModel):
    """A branch or a switch that leaves a substation."""

    element: str
    id: str
    feeder: str
    """The name that advice, fault events and forecasts give to what it feeds."""


class Outline(BaseModel):
    heads: list[FeederHead]
    high_voltage_buses: list[str]
    service_buses: list[str]
    """Those of the service level, where advice moves no device."""


def _heads(network: Network) -> list[FeederHead]:
    compiled, heads = compile_network(network), []
    feeders = Feeders.of(network, closed := compiled.conducting(compiled.normal))
    for edge in feeders.heads.tolist():
        outer = min(ends_of(feeders.grid, [edge]).tolist(), key=lambda node: feeders.is_station[node])
        element, head_id = compiled.edge_owner[edge]
        name = feeders.name(network, int(feeders.label[outer])) if closed[edge] else label_of(network, element, head_id)
        heads.append(FeederHead(element=element, id=head_id, feeder=name))
    return heads


def outline_of(network: Network, policy: Policy) -> Outline:
    ids = [bus.id for bus in network.buses]
    return Outline(
        heads=_heads(network),
        high_voltage_buses=list(itertools.compress(ids, ~primary_buses(network) & ~service_buses(network))),
        service_buses=list(itertools.compress(ids, service_level(network, policy).nodes)),
    )


def outline_routes(daemon: Daemon) -> APIRouter:
    router = APIRouter(tags=["networks"])

    @router.get("/{network_id}/outline")
    def get_outline(network_id: str) -> Outline:
        """It changes only with the model."""
        return outline_of(daemon.network(network_id).network, daemon.settings.policy_for(network_id))

    return router
