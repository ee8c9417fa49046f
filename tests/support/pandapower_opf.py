"""A balanced network as a pandapower OPF for least loss."""

import pandapower


def pandapower_net(network):
    net = pandapower.create_empty_network()
    bus = {
        each.id: pandapower.create_bus(net, each.kv, min_vm_pu=each.v_min_pu, max_vm_pu=each.v_max_pu)
        for each in network.buses
    }
    is_open = {switch.branch for switch in network.switches if switch.state == "open"}
    for line in (line for line in network.lines if line.id not in is_open):
        pandapower.create_line_from_parameters(
            net, bus[line.from_bus], bus[line.to_bus], 1, line.r_ohm, line.x_ohm, 0, 10
        )
    for load in network.loads:
        pandapower.create_load(net, bus[load.bus], load.p_kw / 1000, load.q_kvar / 1000, controllable=False)
    # With one price on all generation, least cost is least loss.
    for source in network.sources:
        pandapower.create_poly_cost(
            net, pandapower.create_ext_grid(net, bus[source.bus], source.v_pu), "ext_grid", 1000
        )
    for unit in network.generators:
        limits = {
            "min_p_mw": unit.p_min_kw,
            "max_p_mw": unit.p_max_kw,
            "min_q_mvar": unit.q_min_kvar,
            "max_q_mvar": unit.q_max_kvar,
        }
        index = pandapower.create_sgen(
            net,
            bus[unit.bus],
            unit.p_kw / 1000,
            controllable=True,
            **{name: value / 1000 for name, value in limits.items()},
        )
        pandapower.create_poly_cost(net, index, "sgen", 1000)
    return net
