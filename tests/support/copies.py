"""A large network made of copies of a smaller one."""

from algorithms.model import Network
from algorithms.model.consistency import ELEMENT_NAMES

# The fields, at any depth of an element, that hold an id.
ID_FIELDS = {"id", "bus", "from_bus", "to_bus", "branch", "remote_bus", "ganged_with"}


def renamed(value, suffix, is_id=False):
    if isinstance(value, dict):
        return {name: renamed(each, suffix, name in ID_FIELDS) for name, each in value.items()}
    if isinstance(value, tuple | list):
        return [renamed(each, suffix, is_id) for each in value]
    return f"{value}{suffix}" if is_id and value else value


def tied_copies(network, count):
    """Each copy has its own source, and an open tie to the next, between the two places that its first tie joins."""
    lines = {line.id: line for line in network.lines}
    tie = next(lines[each.branch] for each in network.switches if each.state == "open" and each.phases == "abc")
    elements = {
        name: [
            type(each).model_validate(renamed(each.model_dump(exclude_unset=True), f"~{copy}"))
            for copy in range(count)
            for each in getattr(network, name)
        ]
        for name in ELEMENT_NAMES
    }
    for copy in range(count - 1):
        ends = {"from_bus": f"{tie.from_bus}~{copy}", "to_bus": f"{tie.to_bus}~{copy + 1}"}
        elements["lines"].append(tie.model_copy(update={"id": f"tie {copy}", **ends}))
        elements["switches"].append({"id": f"tie {copy}", "branch": f"tie {copy}", "state": "open"})
    return Network(**elements)
