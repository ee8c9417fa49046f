"""Internal. The controls that advice may use, in the order in which their steps are tried. A new one is added here."""

from algorithms.controls.generators import Generators
from algorithms.controls.interface import Control
from algorithms.controls.local_controls import ControlModes, RegulatorSetPoints
from algorithms.controls.positions import Capacitors, Taps
from algorithms.controls.switches import Switches
from algorithms.model import Action, Network
from algorithms.model.compiled import OperatingPoint

SWITCHES, MODES = Switches(), ControlModes()
CONTROLS: list[Control] = [SWITCHES, MODES, Capacitors(), Taps(), RegulatorSetPoints(), Generators()]


def control_of(action: Action) -> Control:
    return next(control for control in CONTROLS if action.kind in control.nouns)


def point_after(network: Network, point: OperatingPoint, action: Action) -> OperatingPoint:
    """Raises `TiepointError` for a step that the network has no place for."""
    return control_of(action).apply(network, point, action)


def searched_together(first: Control) -> list[Control]:
    return [control for control in CONTROLS if control is first or control.search == first.search != ""]


def matching(controls: list[Control], point: OperatingPoint, target: OperatingPoint) -> OperatingPoint:
    """The point with these controls' devices where the target has them."""
    for control in controls:
        for device in control.differs(point, target).nonzero()[0].tolist():
            point = control.toward(point, target, device)
    return point
