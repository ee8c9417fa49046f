"""Internal. OpenDSS scripts, compiled by OpenDSS itself in a process of its own."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.opendss.allowance import TOO_DEMANDING
from adapters.formats.text import too_large, unreadable
from algorithms.model import ErrorCode, Network, Problem, Snapshot, TiepointError

_TIMEOUT_S = 600
_AGREEMENT_PU = 1e-4
# Beyond this the model is of some other network, and advice on it would mislead.
_REFUSE_PU = 1e-2


def read_opendss(path: Path, name: str) -> LoadedNetwork:
    if importlib.util.find_spec("opendssdirect") is None:
        message = 'reading OpenDSS needs the opendss extra: in a checkout, pip install ".[opendss]"'
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, file=str(path)))
    answer = _run_worker(path)
    if "problems" in answer:
        raise TiepointError(ErrorCode(answer["code"]), (Problem(**each) for each in answer["problems"])).in_file(
            str(path)
        )
    draft, facts = Draft(str(path), name), {"circuit/": {"frozen_controls": answer["frozen_controls"]}}
    draft.warnings += [f"{path}: {warning}" for warning in answer["warnings"]]
    for collection, kind, file, row, fields in answer["elements"]:
        facts[f"{collection}/{fields['id']}"] = {"class": kind} | fields.pop("facts", {})
        draft.add(collection, Origin(file or str(path), row, kind, {}), **fields)
    loaded = draft.finish()
    warnings = loaded.warnings + _compare(path, loaded.network, answer["voltages_v"])
    return replace(loaded, warnings=warnings, _facts=facts)


def _run_worker(path: Path) -> Any:
    """The engine changes directory, writes files and can crash. All that happens in a folder that is thrown away."""
    with tempfile.TemporaryDirectory(prefix="tiepoint-opendss-") as folder:
        command = [sys.executable, "-P", "-m", f"{__name__}.worker", str(path.absolute()), "answer.json"]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(str(Path(each).absolute()) for each in sys.path)}
        try:
            done = subprocess.run(
                command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, capture_output=True, timeout=_TIMEOUT_S
            )
        except subprocess.TimeoutExpired:
            raise unreadable(path, f"OpenDSS did not finish with it in {_TIMEOUT_S} s") from None
        if done.returncode < 0 and -done.returncode == signal.SIGPROF:
            raise too_large(path, TOO_DEMANDING)
        if done.returncode:
            last_words = done.stderr.decode(errors="replace").strip().rsplit("\n", 1)[-1]
            raise unreadable(path, f"OpenDSS failed on it with exit code {done.returncode}: {last_words}")
        return json.loads(Path(folder, "answer.json").read_text())


def _compare(path: Path, network: Network, theirs_v: dict[str, dict[str, float]]) -> tuple[str, ...]:
    """Solve the imported model and compare. This catches whatever the import gets wrong without knowing."""
    from algorithms.advice.load_flow import solve_three_phase

    try:
        flow = solve_three_phase(Snapshot(network))
    except TiepointError as error:
        raise error.in_file(str(path)) from None
    differences = (
        (abs(v_pu - theirs_v[bus.id].get(phase, 0) / (1000 * bus.kv / 3**0.5)), bus.id)
        for bus, result in zip(network.buses, flow.buses, strict=True)
        for phase, v_pu in result.v_pu.items()
        if v_pu and bus.id in theirs_v
    )
    difference_pu, bus_id = max(differences, default=(0, ""))
    message = f"the imported model differs from OpenDSS's own solution by {difference_pu:.4f} pu at bus {bus_id!r}"
    if difference_pu > _REFUSE_PU:
        raise TiepointError(
            ErrorCode.UNSUPPORTED, Problem(f"{message}; something near it is not represented", file=str(path))
        )
    return (f"{path}: {message}",) if difference_pu > _AGREEMENT_PU else ()
