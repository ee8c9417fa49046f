"""Small CIM exports of our own: a CGMES town written here, and an unbalanced feeder that OpenDSS exports."""

import zipfile
from xml.sax.saxutils import escape

from tests.support.opendss import OpenDss

NAMESPACE = "http://iec.ch/TC57/2013/CIM-schema-cim16#"
HEAD = (
    '<?xml version="1.0" encoding="UTF-8"?>\n'
    f'<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#" xmlns:cim="{NAMESPACE}">\n'
)
TAIL = "</rdf:RDF>\n"
_STATE = {"open", "connected", "p", "q", "step", "sections", "controlEnabled", "enabled", "targetValue", "inService"}


class Cgmes:
    """Objects by id, each a class and its properties. `#x` refers to an object, and `Kind.x` is enumerated."""

    def __init__(self):
        self.objects = {}

    def add(self, cim_class, mrid, **properties):
        self.objects[mrid] = (cim_class, properties)

    def set(self, mrid, **properties):
        self.objects[mrid][1].update(properties)

    def remove(self, *mrids):
        """With their terminals."""
        self.objects = {key: each for key, each in self.objects.items() if key.split("/")[0] not in mrids}

    def nodes(self, kv, *mrids):
        self.add("BaseVoltage", f"{kv}kV", nominalVoltage=kv)
        self.add("VoltageLevel", f"level{kv}", BaseVoltage=f"#{kv}kV")
        for mrid in mrids:
            self.add("ConnectivityNode", mrid, name=f"Node {mrid}", ConnectivityNodeContainer=f"#level{kv}")

    def equipment(self, cim_class, mrid, *nodes, **properties):
        self.add(cim_class, mrid, **properties)
        for number, node in enumerate(nodes, 1):
            links = {"ConductingEquipment": f"#{mrid}", "ConnectivityNode": f"#{node}"}
            self.add("Terminal", f"{mrid}/{number}", sequenceNumber=number, connected=True, **links)

    def transformer(self, mrid, ends):
        self.equipment("PowerTransformer", mrid, *ends)
        for number, properties in enumerate(ends.values(), 1):
            links = {"PowerTransformer": f"#{mrid}", "Terminal": f"#{mrid}/{number}"}
            self.add("PowerTransformerEnd", f"{mrid}/end{number}", endNumber=number, **links, **properties)

    def profile(self, name):
        """`EQ` has the equipment, and `SSH` its state."""
        lines = []
        for mrid, (cim_class, properties) in self.objects.items():
            is_state = (lambda field: field in _STATE) if cim_class[:2] != "Sv" else (lambda _: name == "SSH")
            own = {key: value for key, value in properties.items() if is_state(key) == (name == "SSH")}
            if own or name == "EQ":
                identity = f'rdf:ID="_{mrid}"' if name == "EQ" else f'rdf:about="#_{mrid}"'
                lines.append(f"<cim:{cim_class} {identity}>")
                lines += [_property(f"cim:{cim_class}.{key}", value) for key, value in own.items() if value is not None]
                lines.append(f"</cim:{cim_class}>")
        return HEAD + "\n".join(lines) + "\n" + TAIL

    def write(self, folder):
        folder.mkdir(exist_ok=True)
        for name in ("EQ", "SSH"):
            (folder / f"town_{name}.xml").write_text(self.profile(name), encoding="utf-8")
        return folder


def _property(tag, value):
    text = str(value).lower() if isinstance(value, bool) else str(value)
    if text.startswith("#"):
        return f'  <{tag} rdf:resource="#_{text[1:]}"/>'
    if text.startswith("Kind."):
        return f'  <{tag} rdf:resource="{NAMESPACE}{text}"/>'
    return f"  <{tag}>{escape(text)}</{tag}>"


def town():
    """A 110/20 kV substation with two feeders. The far load of the long one is better fed over the tie."""
    made = Cgmes()
    made.nodes(110, "hv")
    made.nodes(20, "bar", "a0", "a1", "a2", "a3", "b0", "b1", "b2")
    made.equipment("ExternalNetworkInjection", "grid", "hv", referencePriority=1, RegulatingControl="#hold", p=0, q=0)
    made.add("RegulatingControl", "hold", mode="Kind.voltage", Terminal="#grid/1", enabled=True, targetValue=112.2)
    high = {"ratedU": 110, "ratedS": 40, "r": 0.9, "x": 36, "g": 2e-6, "b": -4e-6, "connectionKind": "Kind.Y"}
    low = {"ratedU": 21, "ratedS": 40, "connectionKind": "Kind.D", "phaseAngleClock": 5}
    made.transformer("T1", {"hv": high, "bar": low})
    steps = {"lowStep": 1, "highStep": 19, "neutralStep": 10, "normalStep": 10, "step": "8.0"}
    made.add("RatioTapChanger", "tap", TransformerEnd="#T1/end2", stepVoltageIncrement=1.5, ltcFlag=False, **steps)
    for mrid, cim_class, name, *nodes in (
        ("QA", "Breaker", "Mühle & Söhne", "bar", "a0"),
        ("QB", "Breaker", "Harbour", "bar", "b0"),
        ("S1", "LoadBreakSwitch", "Mill Lane", "a1", "a2"),
        ("tie", "LoadBreakSwitch", "Quay tie", "b2", "a3"),
    ):
        made.equipment(cim_class, mrid, *nodes, name=name, normalOpen=mrid == "tie", open=mrid == "tie")
    for mrid, km, *nodes in (
        ("A1", 9, "a0", "a1"),
        ("A2", 3, "a2", "a3"),
        ("B1", 2, "b0", "b1"),
        ("B2", 1, "b1", "b2"),
    ):
        made.equipment("ACLineSegment", mrid, *nodes, r=0.3 * km, x=0.35 * km, bch=3e-6 * km)
    for node, mw in (("a1", 2.0), ("a3", 3.0), ("b1", 1.0)):
        made.equipment("ConformLoad", f"load-{node}", node, p=mw, q=mw / 4)
    made.equipment("EnergySource", "solar", "b1", activePower=-0.4, reactivePower=0)
    made.equipment("LinearShuntCompensator", "C1", "a1", bPerSection=1e-3, nomU=20, maximumSections=3, sections=1)
    return made


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


FEEDER = """
new circuit.hill basekv=69 pu=1.02 mvasc3=900 mvasc1=800
set earthmodel=carson
new transformer.sub windings=3 buses=[sourcebus bar aux] conns=[delta wye delta] kvs=[69 12.47 4.16]
~ kvas=[9000 9000 9000] %rs=[.3 .4 .5] xhl=7 xht=11 xlt=4 %noloadloss=.1 %imag=.4
new load.aux bus1=aux conn=delta kv=4.16 kw=300 kvar=100 vminpu=.8 vmaxpu=1.2
new wiredata.acsr rac=.19 runits=km gmrac=.74 gmrunits=cm radius=.92 radunits=cm normamps=530
new wiredata.earth rac=.37 runits=km gmrac=.25 gmrunits=cm radius=.72 radunits=cm normamps=340
new cndata.xlpe rac=.25 runits=km gmrac=.52 gmrunits=cm diam=1.44 radunits=cm k=13 diastrand=.163 gmrstrand=.063
~ rstrand=9.2 epsr=2.3 inslayer=.56 diains=2.69 diacable=3.28 normamps=260
new tsdata.taped rac=.6 runits=km gmrac=.34 gmrunits=cm diam=.93 radunits=cm diashield=2.24 tapelayer=.0127
~ tapelap=20 epsr=2.3 inslayer=.56 diains=2.08 diacable=2.69 normamps=165
new linegeometry.pole nconds=4 nphases=3 reduce=yes units=m
~ cond=1 wire=acsr x=-1.1 h=9 cond=2 wire=acsr x=-.3 h=9 cond=3 wire=acsr x=1 h=9 cond=4 wire=earth x=0 h=7.5
new linegeometry.trench nconds=3 nphases=3 units=m
~ cond=1 cncable=xlpe x=-.15 h=-1 cond=2 cncable=xlpe x=0 h=-1 cond=3 cncable=xlpe x=.15 h=-1
new linegeometry.duct nconds=2 nphases=1 reduce=yes units=m cond=1 tscable=taped x=0 h=-1 cond=2 wire=earth x=.08 h=-1
new line.head bus1=bar bus2=n0 switch=yes r1=1e-4 r0=1e-4 x1=0 x0=0 c1=0 c0=0
new line.main bus1=n0.2.1.3 bus2=n1.2.1.3 geometry=pole length=4 units=km
new transformer.reg buses=[n1 n1r] kvs=[12.47 12.47] kvas=[9000 9000] xhl=.1 %loadloss=.01
new regcontrol.reg transformer=reg winding=2 vreg=123 band=2 ptratio=60 ctprim=300 r=1 x=2
new line.cable bus1=n1r bus2=n2 geometry=trench length=3 units=km
new line.spur bus1=n2.3 bus2=n3.3 phases=1 geometry=duct length=2 units=km
new line.plain bus1=n2 bus2=n4 r1=.3 x1=.4 r0=.6 x0=1.2 c1=0 c0=0 length=1 units=km
new load.works bus1=n4 kv=12.47 kw=2400 kvar=1100 vminpu=.8 vmaxpu=1.2
new load.kiln bus1=n2.3.1 phases=1 conn=delta kv=12.47 kw=350 kvar=120 model=2
new load.farm bus1=n3.3 phases=1 kv=7.1996 kw=400 kvar=150 model=5 vminpu=.8 vmaxpu=1.2
new transformer.pot phases=1 windings=3 buses=[n3.3 home.1.0 home.0.2] kvs=[7.2 .12 .12] kvas=[25 25 25]
~ %rs=[.6 1.2 1.2] xhl=2 xht=2 xlt=1.4 %imag=.5 %noloadloss=.2
new load.home bus1=home.1.2 phases=2 kv=.208 kw=14 kvar=4 vminpu=.8 vmaxpu=1.2
new pvsystem.roof bus1=n4 kv=12.47 kva=500 pmpp=450 vminpu=.8 vmaxpu=1.2
new capacitor.vars bus1=n2 kv=12.47 kvar=600
new capcontrol.vars capacitor=vars element=line.head type=kvar onsetting=450 offsetting=-300 ptratio=1 ctratio=1
new capacitor.volts bus1=n3.3 phases=1 kv=7.2 kvar=100
new capcontrol.volts capacitor=volts element=line.spur terminal=2 type=voltage onsetting=118 offsetting=127 ptratio=60
set voltagebases=[69 12.47 4.16 .208]
calcv
"""


def exported_by_opendss(folder, script=None):
    """Returns the export, and OpenDSS solved on the script itself."""
    if script is None:
        (script := folder / "hill.dss").write_text(FEEDER)
    judge = OpenDss(script)
    judge.engine.Text.Command(f'export cim100 file="{folder / "hill.xml"}"')
    return folder / "hill.xml", judge
