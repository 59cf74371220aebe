"""The report in headless Chromium, served from this process so that every request is seen."""

import json
import os
import shutil
import subprocess
import threading
from dataclasses import replace
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from bayesauction.report.page import Finding
from tests.report.pages import Page, written, written_with_markup
from tests.report.unsampled import MARKUP, as_converged, report_of, results_for

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(CHROMIUM is None, reason="there is no chromium on PATH")]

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


def chromium(folder, *arguments):
    flags = ["headless", "disable-gpu", "disable-quic", "no-first-run", f"user-data-dir={folder / 'user'}"]
    flags += ["disable-background-networking", "disable-component-update", "disable-sync"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("no-sandbox")  # Chromium will not start as root without it
    command = [CHROMIUM, *(f"--{flag}" for flag in flags), *arguments]
    return subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True).stdout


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

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            shown = chromium(folder, "--dump-dom", f"http://127.0.0.1:{server.server_port}/frames.html")
        finally:
            server.shutdown()
    return *json.loads(Page(shown).within("pre")[0]), requests


def test_plots_are_drawn(visit):
    wide, _, _ = visit
    assert len(wide["ink"]) == 8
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


@pytest.mark.skipif(shutil.which("pdftotext") is None, reason="there is no pdftotext on PATH")
def test_five_long_findings_print_on_one_page_with_the_plot_and_the_trust(tmp_path):
    findings = [Finding("91.8 million", " ".join(["eleven"] * 50), label="kept by winners")] * 5
    written(replace(report_of(as_converged(results_for("covariates"))), findings=findings), tmp_path / "report.html")
    chromium(tmp_path, f"--print-to-pdf={tmp_path / 'report.pdf'}", (tmp_path / "report.html").as_uri())
    text = subprocess.run(["pdftotext", tmp_path / "report.pdf", "-"], capture_output=True, encoding="utf-8").stdout
    first, second, *rest = text.split("\f")
    assert first.count("eleven") == 250 and "Markups and competition" in first and "checks" in first
    assert "Further findings" in second and "How far to trust" not in second
    assert any("Appendix" in page[:200] for page in rest)
