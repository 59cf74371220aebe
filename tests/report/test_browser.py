"""The report in headless Chromium, served from this process so that every request is seen."""

import json
import os
import shutil
import subprocess
import threading
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from tests.report.pages import Page, written_with_markup
from tests.report.unsampled import MARKUP

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")

# The report has no scripts, so a page around it does the measuring, at a desk's width and at a phone's.
FRAMES = """<!DOCTYPE html><link rel="icon" href="data:,">
<iframe src="report.html" width="1200"></iframe><iframe src="report.html" width="360"></iframe><pre></pre>
<script>
function inked(image) {
  const pen = new OffscreenCanvas(300, 200).getContext("2d");
  pen.drawImage(image, 0, 0, 300, 200);
  return pen.getImageData(0, 0, 300, 200).data.filter(level => level < 230).length;
}
onload = () => document.querySelector("pre").textContent = JSON.stringify([frames[0], frames[1]].map(frame => ({
  ink: [...frame.document.images].map(inked),
  columns: new Set([...frame.document.images].map(image => image.x)).size,
  overflow: frame.document.documentElement.scrollWidth - frame.document.documentElement.clientWidth,
  fetched: frame.performance.getEntriesByType("resource").map(entry => entry.name),
  injected: frame.document.querySelectorAll("b, script, [onerror]").length,
  text: frame.document.body.innerText,
})));
</script>"""


@pytest.fixture(scope="module")
def visit(tmp_path_factory):
    """What the wide frame and the narrow one measured, and the paths asked of the server."""
    folder, requests = tmp_path_factory.mktemp("browser"), set()
    written_with_markup(folder / "report.html")
    (folder / "frames.html").write_text(FRAMES)

    class Handler(SimpleHTTPRequestHandler):
        def __init__(self, *arguments):
            super().__init__(*arguments, directory=folder)

        def log_message(self, *_):
            requests.add(self.path)

    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", "dump-dom", f"user-data-dir={folder / 'user'}"]
    flags += ["disable-background-networking", "disable-component-update", "disable-sync"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium will not start as root without it
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        command = [CHROMIUM, *(f"--{flag}" for flag in flags), f"http://127.0.0.1:{server.server_port}/frames.html"]
        try:
            shown = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout
        finally:
            server.shutdown()
    return *json.loads(Page(shown).within("pre")[0]), requests


def test_plots_are_drawn(visit):
    wide, _, _ = visit
    assert len(wide["ink"]) == 7
    assert min(wide["ink"]) > 3000


def test_nothing_is_fetched(visit):
    wide, _, requests = visit
    assert (wide["fetched"], requests) == ([], {"/frames.html", "/report.html"})


def test_markup_stays_text(visit):
    wide, _, _ = visit
    assert wide["injected"] == 0
    assert f"values are proportional to {MARKUP}" in wide["text"]
    assert f"Auction {MARKUP} drew no bid" in wide["text"]


def test_the_page_fits_a_desk_and_a_phone(visit):
    assert [(frame["columns"], frame["overflow"]) for frame in visit[:2]] == [(2, 0), (1, 0)]
