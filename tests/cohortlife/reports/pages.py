"""Read a report as a person would, and open it in a real browser."""

import base64
import html
import os
import re
import shutil
import subprocess

import pytest

BROWSERS = ("chromium", "chromium-browser", "google-chrome")
QUIET = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --enable-logging=stderr"
)


def section(page, name):
    return re.search(rf'<section id="{name}".*?</section>', page, re.DOTALL)[0]


def words(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", markup)).split())


def drawing(page, name):
    """The SVG of a section's chart."""
    return base64.b64decode(re.search(r'base64,([^"]+)', section(page, name))[1]).decode()


def browse(address, folder, *flags):
    """Run a headless browser. Without one the test skips, or fails when CI is set."""
    browser = next(filter(None, map(shutil.which, BROWSERS)), None)
    if browser is None:
        stop = pytest.fail if os.environ.get("CI") else pytest.skip
        stop(f"needs one of {', '.join(BROWSERS)} on PATH")
    as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
    command = [browser, *QUIET.split(), *as_root, f"--user-data-dir={folder / 'profile'}", *flags]
    return subprocess.run(
        [*command, address], capture_output=True, text=True, timeout=120, check=True
    )
