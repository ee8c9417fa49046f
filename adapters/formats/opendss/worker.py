"""The process that hosts OpenDSS: it takes a script and a file for its answer, and runs in a scratch folder."""

import os
import sys
from pathlib import Path
from typing import Any

import opendssdirect as dss
import pydantic_core

from adapters.formats.opendss.allowance import TOO_DEMANDING, Allowance
from adapters.formats.opendss.extract import Extraction
from adapters.formats.opendss.script import Script, solve_snapshot
from algorithms.model import ErrorCode, TiepointError

_CONTROLS_OFF = -1
_BATCH = 500


def _settle(warnings: list[str]) -> bool:
    """Let the controls act at the snapshot's load, then freeze them. Tells whether the script has them on."""
    if not dss.Basic.NumCircuits():
        raise TiepointError(ErrorCode.UNREADABLE_FILE, "defines no circuit; give the master file")
    are_controls_on = bool(dss.Solution.ControlMode() != _CONTROLS_OFF)
    dss.Solution.MaxControlIterations(max(dss.Solution.MaxControlIterations(), 200))
    if not solve_snapshot():
        warnings.append("its controls hunt in OpenDSS, so taps and banks are imported where OpenDSS gave up")
    dss.Text.Command("set controlmode=off tolerance=1e-8")
    dss.Text.Command("solve")
    return are_controls_on


def _answer(path: Path) -> dict[str, Any]:
    for allow in (dss.Basic.AllowEditor, dss.Basic.AllowForms, dss.Basic.AllowDOScmd, dss.Basic.AllowChangeDir):
        allow(False)
    dss.Basic.DataPath(str(Path.cwd()))
    script = Script(Allowance())
    try:
        script.run_file(path)
        are_controls_on = _settle(script.warnings)
        return Extraction(script, are_controls_on=are_controls_on).answer()
    except TiepointError as error:
        return {"code": error.code, "problems": [problem.as_dict() for problem in error.problems]}
    except MemoryError:
        return {"code": ErrorCode.TOO_LARGE, "problems": [{"message": TOO_DEMANDING}]}
    except dss.DSSException as error:
        return {"code": ErrorCode.UNREADABLE_FILE, "problems": [{"message": f"OpenDSS cannot solve it: {error}"}]}


def main() -> None:
    """Write a line of JSON for all but the elements, and then one for each batch of those."""
    answer = _answer(Path(sys.argv[1]))
    elements = answer.pop("elements", [])
    batches = (elements[first : first + _BATCH] for first in range(0, len(elements), _BATCH))
    Path(sys.argv[2]).write_bytes(b"\n".join(map(pydantic_core.to_json, (answer, *batches))))
    os._exit(0)  # Taking a large circuit apart piece by piece would only keep the caller waiting.
