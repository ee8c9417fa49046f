"""What could be done with the truth: the product's study on true loads, states and faults, confirmed in the plant."""

from algorithms.advise import advise
from algorithms.model import Generator, Reading, Snapshot, Tag
from tests.support.proving_ground.control_room import daemon_policy
from tests.support.proving_ground.judge import PLAN_BEGINS

_WIRING = ("bus", "phases", "connection", "kv")


def true_network(site, demand):
    network = site.network
    loads = [
        load.model_copy(update={"p_kw": load.p_kw * share, "q_kvar": load.q_kvar * share})
        for load, share in zip(network.loads, demand.load_share.tolist(), strict=True)
    ]
    generators = [
        unit.model_copy(update={"p_kw": demand.generation_share * capacity_kw})
        for unit, capacity_kw in zip(network.generators, site.capacity_kw.tolist(), strict=True)
    ]
    generators += [
        Generator(id=f"hidden {load.id}", p_kw=p_kw, **{name: getattr(load, name) for name in _WIRING})
        for load, p_kw in zip(network.loads, demand.hidden_solar_kw.tolist(), strict=True)
        if p_kw
    ]
    return network.model_copy(update={"loads": tuple(loads), "generators": tuple(generators)})


def steps_on_the_truth(plant, policy, tags=()):
    readings = tuple(
        Reading(element=element, id=name, quantity=quantity, value=value)
        for (element, name, quantity, _), value in plant.statuses().items()
        if quantity != "state" or (value == "open") != (name in plant.site.sections.normally_open)
    )
    plan = advise(Snapshot(true_network(plant.site, plant.demand), readings, tags=tuple(tags)), policy)
    return [action.model_dump(exclude_none=True) for action in plan.actions]


def restorable_kw(judge, history, is_load_off, unfit_sections, believed=None):
    """The load that is restored around these sections after this history, up to any step that does harm.

    With a `believed` history the steps are found for that one, and still judged in the true one.
    """
    if not is_load_off.any():
        return 0.0
    twin = judge.twin([*history, PLAN_BEGINS])
    sections = twin.plant.site.sections
    places = {at: ("branch", name) for name, at in sections.of_branch.items()}
    places |= {at: ("bus", name) for name, at in sections.of_bus.items()}
    tags = [Tag(element=places[at][0], id=places[at][1], kind="fault") for at in sorted(unfit_sections)]
    restored_kw = 0.0
    known = judge.twin(believed) if believed else twin
    for step in steps_on_the_truth(known.plant, daemon_policy().overridden({"explain": False}), tags):
        if twin.enter(step):
            break
        restored_kw = twin.plant.fed_kw(is_load_off)
    return restored_kw
