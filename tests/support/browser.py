"""Real Chromium on a real daemon. Any script error, broken policy or outside request is kept as a complaint."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.support import needs

expect.set_options(timeout=40_000)

# Notes where the diagram's last frame has written each text.
_NOTE_WORDS = """
const { clearRect, fillText } = CanvasRenderingContext2D.prototype;
Object.assign(CanvasRenderingContext2D.prototype, {
  clearRect(...box) { this.canvas.words = {}; clearRect.apply(this, box); },
  fillText(text, x, y) { (this.canvas.words ??= {})[text] = [x, y]; fillText.call(this, text, x, y); },
});"""


@contextmanager
def chromium():
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    program = needs.program("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=flags) as browser:
        yield browser


class Console:
    def __init__(self, browser, port, place="", **options):
        self.url, self.complaints = f"http://127.0.0.1:{port}/", []
        self.page = page = browser.new_context(**{"viewport": {"width": 1440, "height": 900}} | options).new_page()
        page.set_default_timeout(40_000)
        page.add_init_script(f"{{{_NOTE_WORDS}}}")
        page.on("pageerror", lambda error: self.complaints.append(error.stack))
        page.on("console", self._hear)
        page.on("request", self._watch)
        self.go(place)

    def _hear(self, message):
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.complaints.append(message.text)

    def _watch(self, request):
        if not request.url.removeprefix("blob:").startswith((self.url, "data:")):
            self.complaints.append(f"asked for {request.url}")

    def go(self, place):
        self.page.goto(self.url + place)

    def tab(self, name):
        self.page.get_by_role("navigation").get_by_role("link", name=name).click()

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def confirm(self, verb):
        self.page.get_by_role("dialog").get_by_role("button", name=verb, exact=True).click()

    def shows(self, text, within="body"):
        expect(self.page.locator(within)).to_contain_text(text)

    def tile(self, label):
        return self.page.locator(".tile", has=self.page.get_by_text(label, exact=True)).locator("strong")

    def diagram_words(self):
        return self.page.locator("canvas[data-buses]").evaluate("(canvas) => canvas.words")

    def wait_for_diagram(self):
        self.page.wait_for_selector("canvas[data-buses]")

    def find(self, query):
        """By the keyboard alone."""
        self.wait_for_diagram()
        self.page.keyboard.press("/")
        self.page.keyboard.type(query)
        self.page.keyboard.press("Enter")
        expect(self.page.locator(".inspector")).to_be_focused()
