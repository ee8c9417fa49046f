"""IEEE feeders with generators added, as scripts that redirect to the shared ones."""

# Like Song and Cho's: two more lines that close loops, and five generators whose Q range is 0.6 of their P.
_LOOPED_37 = """
New Line.loop1 Phases=3 Bus1=718 Bus2=728 LineCode=723 Length=0.6
New Line.loop2 Phases=3 Bus1=731 Bus2=736 LineCode=723 Length=0.6
"""
_GENERATORS = {
    "37": (4.8, "delta", {"705": 100, "720": 200, "728": 100, "734": 300, "741": 200}),
    "123": (4.16, "wye", {"30": 200, "49": 300, "66": 200, "83": 400, "108": 300}),
}
_MASTERS = {"37": "37Bus/ieee37.dss", "123": "123Bus/IEEE123Switches.dss"}


def write_feeder(name, shared_opendss, folder):
    kv, connection, sizes_kw = _GENERATORS[name]
    lines = [f'Redirect "{shared_opendss / _MASTERS[name]}"', _LOOPED_37 if name == "37" else ""]
    lines += [
        f"New Generator.G{bus} Bus1={bus} kV={kv} Conn={connection} kW={kw} kvar=0 kVA={1.3 * kw}"
        f" Maxkvar={0.6 * kw} Minkvar={-0.6 * kw}"
        for bus, kw in sizes_kw.items()
    ]
    script = folder / f"der{name}.dss"
    script.write_text("\n".join(lines) + "\n")
    return script
