"""The console on the largest network, in headless Chromium with no graphics card."""

import statistics
import time

from benchmarks.common import header, row
from benchmarks.speed import daemon_for
from tests.support.browser import Console, chromium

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

if __name__ == "__main__":
    header("The console on reds10560", "What", "Median", "Worst, or 95th percentile of frames")
    with daemon_for("reds10560") as (daemon, _), chromium() as browser:
        firsts_s = []
        for _ in range(7):
            console = Console(browser, daemon.port, "healthz")
            started_s = time.perf_counter()
            console.go("#/networks/reds10560/")
            console.wait_for_diagram()
            firsts_s.append(time.perf_counter() - started_s)
            console.page.close()
        row(
            "From opening the page to the diagram, with nothing cached",
            f"{statistics.median(firsts_s):.2f} s",
            f"{max(firsts_s):.2f} s",
        )
        console = Console(browser, daemon.port, "#/networks/reds10560/")
        console.wait_for_diagram()
        for kind in ("pan", "zoom"):
            frames_ms = console.page.evaluate(FRAMES_MS, kind)
            row(
                f"A frame of a {kind}",
                f"{statistics.median(frames_ms):.0f} ms",
                f"{statistics.quantiles(frames_ms, n=20)[18]:.0f} ms",
            )
        assert not console.complaints
