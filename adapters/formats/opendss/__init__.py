"""Internal. OpenDSS scripts, compiled by OpenDSS itself in a process of its own."""

import importlib.util
import io
import os
import signal
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pydantic_core

from adapters.formats.draft import Draft, LoadedNetwork, Origin
from adapters.formats.opendss.allowance import TOO_DEMANDING
from adapters.formats.text import too_large, unreadable
from algorithms.model import ErrorCode, Network, Problem, TiepointError
from algorithms.model.compiled import compile_network
from algorithms.model.per_network import collector_paused

_TIMEOUT_S = 600
_AGREEMENT_PU = 1e-4
# Beyond this the model is of some other network, and advice on it would mislead.
_REFUSE_PU = 1e-2
_SAME_NAMES: dict[str, str] = {}
# The engine's wrapper imports pandas if it can, which takes long. Nothing that the worker builds is garbage.
_START_WORKER = f"import gc, sys; gc.disable(); sys.modules['pandas'] = None; import {__name__}.worker as w; w.main()"


def read_opendss(path: Path, name: str) -> LoadedNetwork:
    if importlib.util.find_spec("opendssdirect") is None:
        message = 'reading OpenDSS needs the opendss extra: in a checkout, pip install ".[opendss]"'
        raise TiepointError(ErrorCode.UNSUPPORTED, Problem(message, file=str(path)))
    with ThreadPoolExecutor(1, thread_name_prefix="opendss") as waiter:
        answer = waiter.submit(_run_worker, path)
        importlib.import_module("algorithms.powerflow.three_phase.flow")  # The check needs it, and it is slow to load.
    with collector_paused():
        loaded, theirs_v = _built(path, name, answer.result())
        return replace(loaded, warnings=loaded.warnings + _compare(path, loaded.network, theirs_v))


def _built(path: Path, name: str, written: bytes) -> tuple[LoadedNetwork, list[float]]:
    """Returns the network, and OpenDSS's voltage at each conductor of each bus: NaN where it has none."""
    lines = io.BytesIO(written)
    answer = pydantic_core.from_json(lines.readline())
    if "problems" in answer:
        raise TiepointError(ErrorCode(answer["code"]), (Problem(**each) for each in answer["problems"])).in_file(
            str(path)
        )
    draft, facts = Draft(str(path), name), {"circuit/": {"frozen_controls": answer["frozen_controls"]}}
    draft.warnings += [f"{path}: {warning}" for warning in answer["warnings"]]
    for batch in lines:
        for collection, kind, file, row, fields in pydantic_core.from_json(batch):
            facts[f"{collection}/{fields['id']}"] = {"class": kind} | fields.pop("facts", {})
            draft.add(collection, Origin(sys.intern(file or str(path)), row, kind, _SAME_NAMES), **fields)
        draft.compact()
    return replace(draft.finish(), _facts=facts), answer["voltages_v"]


def _run_worker(path: Path) -> bytes:
    """The engine changes directory, writes files and can crash. All that happens in a folder that is thrown away."""
    with tempfile.TemporaryDirectory(prefix="tiepoint-opendss-") as folder:
        command = [sys.executable, "-P", "-c", _START_WORKER, str(path.absolute()), "answer.json"]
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
            if done.returncode == -signal.SIGSEGV:  # As it does when it is denied memory.
                last_words = f"it crashed, perhaps because the script {TOO_DEMANDING}"
            raise unreadable(path, f"OpenDSS failed on it with exit code {done.returncode}: {last_words}")
        return Path(folder, "answer.json").read_bytes()


def _compare(path: Path, network: Network, theirs_v: list[float]) -> tuple[str, ...]:
    """Solve the imported model and compare. This catches whatever the import gets wrong without knowing."""
    from algorithms.powerflow.solvers import in_phases, solve_in_phases  # The kernels are slow to import.

    try:
        state = in_phases(solve_in_phases(network, compile_network(network).normal).settled().state).state
    except TiepointError as error:
        raise error.in_file(str(path)) from None
    circuit, ours_pu = state.system.circuit, np.abs(state.voltages * state.system.is_live)[:-1]
    differences = np.nan_to_num(np.abs(ours_pu - np.array(theirs_v) / (1000 * circuit.node_kv[:-1]))) * (ours_pu > 0)
    difference_pu, bus_id = differences.max(), network.buses[circuit.node_bus[differences.argmax()]].id
    message = f"the imported model differs from OpenDSS's own solution by {difference_pu:.4f} pu at bus {bus_id!r}"
    if difference_pu > _REFUSE_PU:
        raise TiepointError(
            ErrorCode.UNSUPPORTED, Problem(f"{message}; something near it is not represented", file=str(path))
        )
    return (f"{path}: {message}",) if difference_pu > _AGREEMENT_PU else ()
