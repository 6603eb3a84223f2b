"""A real headless browser."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import Error, sync_playwright


@contextmanager
def open_browser():
    on_path = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            chromium = playwright.chromium.launch(executable_path=on_path)
        except Error as error:
            if os.environ.get("CI") or on_path:
                raise
            pytest.skip(f"No Chromium is on the PATH, and Playwright has none: {error.message.splitlines()[0]}")
        yield chromium
        chromium.close()
