"""The manual's commands and links."""

import os
import re
import subprocess
from pathlib import Path

import pandas as pd
from conftest import BINARY, ROOT

PAGES = [ROOT / "README.md", *ROOT.glob("docs/*.md"), ROOT / "sample-surveys/README.md"]


def test_the_guide_leads_from_the_sample_logs_to_fixes(tmp_path):
    (tmp_path / "sample-surveys").symlink_to(ROOT / "sample-surveys")
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/guide.md").read_text(), re.DOTALL)
    path = f"{Path(BINARY).resolve().parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", "".join(blocks)],
        cwd=tmp_path,
        env=os.environ | {"PATH": path},
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    assert "Next      radiomap plan --map town.radiomap" in done.stdout
    assert "The map is refreshed" in done.stdout
    assert pd.read_csv(tmp_path / "try/fixes.csv").lat.notna().mean() > 0.95
    assert pd.read_csv(tmp_path / "try/clinic/fixes.csv").room.nunique() > 4
    for name in ["town.html", "next.gpx", "town.geojson", "phone.radiomap"]:
        assert (tmp_path / "try" / name).stat().st_size > 1000


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_internal_link_resolves():
    links = [
        (page, *link)
        for page in PAGES
        for link in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text())
    ]
    assert len(links) > 50
    for page, name, anchor in links:
        target = page.parent / name if name else page
        assert target.exists(), (page.name, name)
        assert not anchor or anchor in anchors(target), (page.name, name, anchor)
