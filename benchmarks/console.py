"""The console on the largest balanced network and on a real substation, in headless Chromium with no graphics card."""

import statistics
import tempfile
import time
from pathlib import Path

from benchmarks.common import header, row
from benchmarks.speed import daemon_for
from tests.support.browser import Console, chromium
from tests.support.networks import SHARED
from tests.support.servers import TiepointProcess

# The times between frames while each one gets a wheel event or an arrow key.
FRAMES_MS = """async (kind) => {
  const [canvas, times] = [document.querySelector("canvas"), []];
  const box = canvas.getBoundingClientRect();
  for (let turn = 0; turn < 240; turn++) {
    const isOutward = turn % 80 < 40;
    const place = { clientX: box.x + box.width / 2, clientY: box.y + box.height / 2, cancelable: true };
    canvas.dispatchEvent(kind === "zoom"
      ? new WheelEvent("wheel", { ...place, deltaY: isOutward ? -30 : 30 })
      : new KeyboardEvent("keydown", { key: turn % 8 < 4 ? "ArrowLeft" : "ArrowRight" }));
    times.push(await new Promise((resolve) => requestAnimationFrame(() => resolve(performance.now()))));
  }
  return times.slice(1).map((time, index) => time - times[index]);
}"""


def measure(browser, daemon, name):
    header(f"The console on {name}", "What", "Median", "Worst, or 95th percentile of frames")
    diagram_s, figures_s = [], []
    for _ in range(5):
        console = Console(browser, daemon.port, "healthz")
        started_s = time.perf_counter()
        console.go(f"#/networks/{name}/")
        console.wait_for_diagram()
        diagram_s.append(time.perf_counter() - started_s)
        console.page.wait_for_selector(".extremes")
        figures_s.append(time.perf_counter() - started_s)
        console.page.close()
    for what, times_s in (("the diagram", diagram_s), ("its voltages", figures_s)):
        figures = f"{statistics.median(times_s):.2f} s", f"{max(times_s):.2f} s"
        row(f"From opening the page to {what}, with nothing cached", *figures)
    console = Console(browser, daemon.port, f"#/networks/{name}/")
    console.page.wait_for_selector(".extremes")
    for kind in ("pan", "zoom"):
        frames_ms = console.page.evaluate(FRAMES_MS, kind)
        figures = f"{statistics.median(frames_ms):.0f} ms", f"{statistics.quantiles(frames_ms, n=20)[18]:.0f} ms"
        row(f"A frame of a {kind}", *figures)
    console.page.close()
    assert not console.complaints


if __name__ == "__main__":
    with chromium() as browser, tempfile.TemporaryDirectory() as folder:
        with daemon_for("reds10560") as (daemon, _):
            measure(browser, daemon, "reds10560")
        config = f"[networks.ADOD03]\npath = '{SHARED / 'cemig' / 'ADOD03' / 'Master.dss'}'"
        daemon = TiepointProcess(Path(folder), config=config)
        try:
            measure(browser, daemon, "ADOD03")
        finally:
            daemon.kill()
