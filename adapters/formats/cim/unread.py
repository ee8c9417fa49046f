"""Internal. Names the classes of an export that the import has no use for."""

from adapters.formats.cim.graph import Graph
from adapters.formats.cim.reading import EQUIPMENT
from adapters.formats.cim.taps import PHASE_CHANGERS
from adapters.formats.cim.topology import Topology
from algorithms.model.errors import name_some

# These are read with the equipment that they describe, or only organise the export.
_READ = frozenset((*EQUIPMENT, *PHASE_CHANGERS, *"""
    FullModel IEC61970CIMVersion Name NameType NameTypeAuthority Equipment BaseVoltage BaseFrequency Terminal
    ConnectivityNode TopologicalNode TopologicalIsland BoundaryPoint GeographicalRegion SubGeographicalRegion Substation
    VoltageLevel Bay Line Feeder Asset SwitchInfo SwitchPhase ACLineSegmentPhase PerLengthPhaseImpedance
    PerLengthSequenceImpedance PhaseImpedanceData WireSpacingInfo WirePosition OverheadWireInfo
    ConcentricNeutralCableInfo TapeShieldCableInfo PowerTransformerEnd PowerTransformerInfo TransformerTank
    TransformerTankEnd TransformerTankInfo TransformerEndInfo TransformerMeshImpedance TransformerStarImpedance
    TransformerCoreAdmittance ShortCircuitTest NoLoadTest RatioTapChanger TapChangerInfo TapChangerControl
    RatioTapChangerTable RatioTapChangerTablePoint PhaseTapChangerTable PhaseTapChangerTablePoint RegulatingControl
    EnergyConsumerPhase LoadResponseCharacteristic LinearShuntCompensatorPhase NonlinearShuntCompensatorPoint
    PowerElectronicsConnectionPhase PhotovoltaicUnit PhotoVoltaicUnit PowerElectronicsWindUnit BatteryUnit
    ReactiveCapabilityCurve CurveData OperationalLimitSet OperationalLimitType CurrentLimit ApparentPowerLimit
    ActivePowerLimit VoltageLimit CoordinateSystem Location PositionPoint Diagram DiagramObject DiagramObjectPoint
    SvVoltage SvPowerFlow SvTapStep SvStatus SvSwitch SvShuntCompensatorSections
""".split()))  # fmt: skip  # noqa: SIM905


def unread_classes(graph: Graph, topology: Topology) -> list[str]:
    """Equipment that has terminals is named one by one elsewhere."""
    named = _READ | {each.kind for each in topology.equipment()}
    unread = sorted(kind for kind in graph.by_kind if kind not in named and not kind.endswith("GeneratingUnit"))
    counted = [f"{kind[:60]} ({len(graph.by_kind[kind]):,})" for kind in unread]
    return [f"classes that are not read: {name_some(counted, 60)}"] if counted else []
