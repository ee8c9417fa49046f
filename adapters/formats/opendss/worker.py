"""The process that hosts OpenDSS: `python -m ...worker SCRIPT ANSWER.json`, run in a scratch folder."""

import json
import sys
from pathlib import Path
from typing import Any

import opendssdirect as dss

from adapters.formats.opendss.extract import Extraction
from adapters.formats.opendss.script import Script
from algorithms.model import ErrorCode, TiepointError


def _settle() -> None:
    """Let regulators and capacitor controls act at the snapshot's load, then freeze them."""
    if not dss.Basic.NumCircuits():
        raise TiepointError(ErrorCode.UNREADABLE_FILE, "defines no circuit; give the master file")
    dss.Solution.MaxIterations(max(dss.Solution.MaxIterations(), 200))
    dss.Solution.MaxControlIterations(max(dss.Solution.MaxControlIterations(), 200))
    dss.Text.Command("solve")
    dss.Text.Command("set controlmode=off tolerance=1e-8")
    dss.Text.Command("solve")


def _answer(path: Path) -> dict[str, Any]:
    for allow in (dss.Basic.AllowEditor, dss.Basic.AllowForms, dss.Basic.AllowDOScmd, dss.Basic.AllowChangeDir):
        allow(False)
    dss.Basic.DataPath(str(Path.cwd()))
    script = Script()
    try:
        script.run_file(path)
        _settle()
        return Extraction(script).answer()
    except TiepointError as error:
        return {"code": error.code, "problems": [problem.as_dict() for problem in error.problems]}
    except dss.DSSException as error:
        return {"code": ErrorCode.UNREADABLE_FILE, "problems": [{"message": f"OpenDSS cannot solve it: {error}"}]}


if __name__ == "__main__":
    Path(sys.argv[2]).write_text(json.dumps(_answer(Path(sys.argv[1]))))
