import json
import shutil

import psutil
from filelock import FileLock

from algorithms import kernel_cache
from service.runs import precompile
from tests.support.servers import eventually


def test_the_daemon_answers_while_it_compiles_says_what_it_waits_for_and_then_advises(serve, tmp_path):
    cache = tmp_path / "cache" / f"tiepoint-{kernel_cache._digest(str(kernel_cache._PACKAGE))}"
    for folder in kernel_cache._folders()[0]:
        shutil.copytree(folder, cache, ignore=shutil.ignore_patterns("*.lock"), dirs_exist_ok=True)
    needed, later = (cache / precompile._receipt(part)._file_name for part in ("restoration", "planning"))
    kernels = list(cache.glob("*.grow_tree.entry-*"))
    for path in (needed, later, *kernels):
        path.unlink()

    # The claims keep the compilers at work for as long as this test wants.
    claims = [FileLock(f"{path}.lock").acquire().lock for path in kernels]
    environment = {"NUMBA_CACHE_DIR": str(cache.parent)}
    daemon = serve("--network", "baran33", environment=environment, wait_for="/")
    progress = "compiling the kernels, once after each install: 0 of 1 parts are done; waiting for restoration"
    eventually(lambda: daemon.check("kernels") == {"ok": False, "detail": progress})
    children = psutil.Process(daemon.process.pid).children
    compilers = eventually(lambda: [each for each in children() if precompile.__name__ in each.cmdline()])
    assert daemon.history("baran33") == []

    for claim in claims:
        claim.release()
    eventually(lambda: daemon.check("kernels")["ok"] and daemon.history("baran33"))
    assert needed.exists() and any(path.exists() for path in kernels)
    eventually(later.exists)
    assert not psutil.wait_procs(compilers, timeout=60)[1]
    assert json.dumps(progress) in daemon._log.read_text()
