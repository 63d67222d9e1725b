"""Opens a page on disk in headless Chromium. Tests that use it skip where there is none."""

import html
import json
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

# Runs in a page that frames the report, since a window cannot be as narrow as a phone.
_PROBE = """<!DOCTYPE html><iframe src="%s" style="width:%dpx;height:800px;border:0"></iframe>
<script>
onload = () => {
  const page = frames[0].document, all = query => [...page.querySelectorAll(query)];
  const outside = label => {
    const a = label.getBoundingClientRect(), b = label.closest("svg").getBoundingClientRect();
    return a.left < b.left - 2 || a.right > b.right + 2 || a.top < b.top - 2
      || a.bottom > b.bottom + 2;
  };
  const ids = all("[id]").map(element => element.id);
  document.body.textContent = JSON.stringify({
    text: page.body.innerText,
    headings: all("h2").map(heading => heading.textContent),
    figures: all("svg").length,
    labels: all("svg text").map(label => label.textContent),
    clipped: all("svg text").filter(outside).map(label => label.textContent),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    scrolled: all(".table, .plot").filter(box => box.scrollWidth > box.clientWidth + 1).length,
    external: all("script, [src], [href]:not([href^='#']):not([href^='data:'])").length,
    repeated_ids: ids.filter((id, position) => ids.indexOf(id) != position),
    dead_links: all("a[href^='#']").map(a => a.hash.slice(1)).filter(id => !ids.includes(id)),
  });
};
</script>"""


def inspect(page, width=1000):
    """What a reader with a screen this wide sees; the keys are those of the probe above."""
    with tempfile.TemporaryDirectory() as folder:
        probe = Path(folder) / "probe.html"
        probe.write_text(_PROBE % (Path(page).resolve().as_uri(), width))
        dom = _chromium(probe, "--allow-file-access-from-files", "--dump-dom")
    return json.loads(html.unescape(re.search(r"<body>(.*)</body>", dom, re.DOTALL)[1]))


def check(page, width=1000):
    """Assert that the page stands alone and fits the screen, and return what is seen."""
    seen = inspect(page, width)
    for fault in ("clipped", "overflow", "external", "repeated_ids", "dead_links"):
        assert not seen[fault], f"{fault}: {seen[fault]}"
    return seen


def screenshot(page, png, width=1000, height=1400):
    _chromium(page, f"--screenshot={png}", f"--window-size={width},{height}", "--hide-scrollbars")


def print_to_pdf(page, pdf):
    _chromium(page, f"--print-to-pdf={pdf}", "--no-pdf-header-footer")


def _chromium(page, *flags):
    names = ("chromium", "chromium-browser", "google-chrome")
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("Chromium is not installed")
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [
            program,
            "--headless",
            "--no-sandbox",  # Containers seldom allow one, and the pages are our own.
            "--disable-gpu",
            "--disable-background-networking",
            "--disable-component-update",
            "--host-resolver-rules=MAP * ~NOTFOUND",
            f"--user-data-dir={profile}",
            *flags,
            Path(page).resolve().as_uri(),
        ]
        done = subprocess.run(
            command, capture_output=True, encoding="utf-8", timeout=180, check=True
        )
    return done.stdout
