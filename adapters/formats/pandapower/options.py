"""The options of the load flow that `set_user_pf_options` saves with a network, and that change its result."""

from dataclasses import dataclass, fields
from typing import Any

from adapters.formats.pandapower.tables import Tables, plain
from algorithms.model import ErrorCode, Problem, TiepointError


@dataclass(frozen=True)
class Options:
    """Named as in `runpp`, and with its defaults."""

    trafo_model: str = "t"
    trafo3w_losses: str = "hv"
    trafo_loading: str = "current"
    switch_rx_ratio: float = 2.0
    consider_line_temperature: bool = False
    voltage_depend_loads: bool = True
    enforce_p_lims: bool = False
    enforce_q_lims: bool = False
    neglect_open_switch_branches: bool = False
    calculate_voltage_angles: bool = True
    distributed_slack: bool = False
    tdpf: bool = False
    ac: bool = True


def read_options(tables: Tables) -> Options:
    """Raises `TiepointError` for an option that asks for another load flow than ours."""

    def refuse(code: ErrorCode, name: str, message: str) -> TiepointError:
        return TiepointError(code, Problem(message, field=f"user_pf_options.{name}"))

    saved, stated = tables.members.get("user_pf_options"), dict[str, Any]()
    for each in fields(Options) if isinstance(saved, dict) else ():
        value, kind = plain(saved.get(each.name, each.default)), each.type
        if kind is not bool and not isinstance(value, str if kind is str else int | float):
            raise refuse(ErrorCode.INVALID_NETWORK, each.name, f"should be such as {each.default}, got {value!r:.60}")
        stated[each.name] = value.lower() if kind is str else bool(value) if kind is bool else value
    options = Options(**stated)
    sharing = (row for table in ("gen", "xward") for _, row in tables.rows(table) if row.get("slack_weight"))
    is_shared = any(sharing) or len(list(tables.rows("ext_grid"))) > 1
    for name, is_asked, what in (
        ("tdpf", options.tdpf, "line temperatures that follow the current"),
        ("ac", not options.ac, "a DC load flow"),
        ("distributed_slack", options.distributed_slack and is_shared, "a slack that is shared by weights"),
    ):
        if is_asked:
            raise refuse(ErrorCode.UNSUPPORTED, name, f"cannot be represented: it asks for {what}")
    return options
