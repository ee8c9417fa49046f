"""What a short circuit does: the nearest breaker or recloser on each way to a source trips, and indicators are set."""

from dataclasses import dataclass

from tests.support.proving_ground.sections import way_to_source


@dataclass(frozen=True)
class Fault:
    branch: str
    section: int
    open_before: frozenset
    tripped: tuple
    """More than one if a loop was closed."""
    passed: frozenset
    """The switches whose indicator, if they have one, saw the current."""
    is_on_a_loop: bool
    """Whether the current had more than one way to it."""


def short_circuit(sections, branch, opened, reclosers):
    section, protective, tripped, passed = sections.of_branch[branch], {*sections.breakers, *reclosers}, [], set()
    is_on_a_loop = False
    while section in (supplied := sections.supplied({*opened, *tripped})):
        way = way_to_source(supplied, section)
        others = (sections.supplied({*opened, *tripped, gap.switch}) for gap in way)
        ways = [way, *(way_to_source(each, section) for each in others if section in each)]
        tripped.append(next(gap.switch for gap in way if gap.switch in protective))
        passed |= {gap.switch for each in ways for gap in each if gap.has_indicator or gap.switch in protective}
        is_on_a_loop |= len(ways) > 1
    return Fault(branch, section, frozenset(opened), tuple(tripped), frozenset(passed), is_on_a_loop)


def suspect_sections(sections, fault, indicators, reclosers):
    """The sections that these indicators cannot tell from the fault's own, and the switches of those around them."""
    supplied, protective = sections.supplied(fault.open_before), {*sections.breakers, *reclosers}
    supply_side = {}
    for gap, _ in filter(None, supplied.values()):
        supply_side.setdefault(gap.switch, gap)

    def is_watched(gap):
        # A relay sees all that it clears, its own line included.
        is_here = gap == supply_side.get(gap.switch, gap) if gap.switch in protective else gap.has_indicator
        return gap.switch in indicators and is_here

    suspects = set(sections.reach([fault.section], fault.open_before, is_watched))
    return suspects, {gap.switch for gap in sections.bounds(suspects)} - fault.open_before
