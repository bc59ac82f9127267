"""Checks a run directory's outputs with the programs that people read them in.

Usage: check_report.py RUN_DIRECTORY [SCRATCH_DIRECTORY]

It needs chromium, pdflatex and pdftotext on the PATH. The scratch directory keeps a screenshot and the PDFs.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

PAPER = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}Before\input{tables}After\end{document}"
# Counts the texts of the figures that reach past their picture's edge, as the browser has set them.
PROBE = """<script>
document.body.dataset.clipped = [...document.querySelectorAll("svg text")].filter(text => {
  const own = text.getBoundingClientRect(), all = text.ownerSVGElement.getBoundingClientRect();
  const isOut = own.left < all.left || own.right > all.right || own.top < all.top || own.bottom > all.bottom;
  return isOut && own.width > 0;
}).length;
document.body.dataset.overflow = document.documentElement.scrollWidth - document.documentElement.clientWidth;
</script>"""


class Page(HTMLParser):
    """The elements of a page, and the text of its heading."""

    def __init__(self, markup: str) -> None:
        super().__init__()
        self.elements: list[tuple[str, dict[str, str | None]]] = []
        self.heading = ""
        self.feed(markup)

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data: str) -> None:
        if self.elements and self.elements[-1][0] == "h1":
            self.heading += data

    def all(self, tag: str) -> list[dict[str, str | None]]:
        return [attributes for name, attributes in self.elements if name == tag]


def expect(condition: object, claim: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {claim}")


def output(command: list[str], directory: Path) -> str:
    done = subprocess.run(command, cwd=directory, capture_output=True, text=True, errors="replace", timeout=100)
    expect(done.returncode == 0, f"{command[0]} succeeds\n{done.stdout[-2000:]}{done.stderr[-2000:]}")
    return done.stdout


def browse(file: Path, *options: str) -> Page:
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    command = ["chromium", *(f"--{flag}" for flag in flags.split()), "--disable-sync", *options]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        command.append("--no-sandbox")
    with tempfile.TemporaryDirectory() as profile:
        return Page(output([*command, f"--user-data-dir={profile}", "--dump-dom", file.as_uri()], file.parent))


def check_page(run: Path, scratch: Path) -> None:
    # A copy with nothing beside it shows that the page stands alone.
    copy = Path(shutil.copy(run / "report.html", scratch))
    page = browse(copy, "--window-size=1280,6000", f"--screenshot={scratch / 'report.png'}")
    title = json.loads((run / "manifest.json").read_text())["presentation"]["title"]
    expect(page.heading.startswith(title), "the heading is the title, as text")
    sections = [section["id"] for section in page.all("section")]
    expect(sections == ["verdict", "tables", "figures", "failures", "timings", "study"], f"the order of {sections}")
    for tag, attributes in page.elements:
        expect(tag not in {"script", "img", "link", "iframe", "b"}, f"there is no <{tag}>")
        expect(not any(name == "src" or name.startswith("on") for name in attributes), f"<{tag}> loads nothing")
        expect((attributes.get("href") or "#").startswith("#"), "links stay on the page")
    figures = sorted((run / "figures").glob("*.svg"))
    expect(figures and len(page.all("svg")) == len(figures), "the page has every figure")
    for figure in figures:
        ElementTree.parse(figure)

    probed = scratch / "probed.html"
    probed.write_text(re.sub('<meta http-equiv="Content-Security-Policy".*', "", copy.read_text()) + PROBE)
    body = browse(probed, "--window-size=500,900").all("body")[0]
    expect(body.get("data-clipped") == "0", f"no text of a figure is cut off: {body}")
    expect(body.get("data-overflow") == "0", f"the page fits a narrow window: {body}")


def check_latex(run: Path, scratch: Path) -> None:
    shutil.copy(run / "tables.tex", scratch)
    (scratch / "paper.tex").write_text(PAPER)
    figures = set(re.findall(r"\(\d+\.\d+\)", (run / "tables.md").read_text()))
    for name in ["tables", "paper"]:
        log = output(["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "-no-shell-escape", name], scratch)
        expect("Float too large" not in log, f"every table of {name}.pdf fits its page")
        text = output(["pdftotext", f"{name}.pdf", "-"], scratch)
        expect(figures and all(figure in text for figure in figures), f"{name}.pdf has every standard error")
    expect("After" in text, "the paper goes on after the tables")


def main() -> None:
    run = Path(sys.argv[1]).resolve()
    with tempfile.TemporaryDirectory() as temporary:
        scratch = Path(sys.argv[2] if len(sys.argv) > 2 else temporary).resolve()
        scratch.mkdir(exist_ok=True)
        check_page(run, scratch)
        check_latex(run, scratch)
    print(f"{run.name}: the page, the figures and the LaTeX are sound")


if __name__ == "__main__":
    main()
