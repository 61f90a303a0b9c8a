"""Headless Chromium. Without it or Playwright, the test is skipped."""

import contextlib
import os
import shutil

import pytest

# No name is looked up, so nothing but the test's own loopback server can be reached.
_FLAGS = ['--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1', '--disable-quic']


@contextlib.contextmanager
def open_page(url, **options):
    playwright = pytest.importorskip('playwright.sync_api', reason='needs playwright')
    if not (chromium := os.environ.get('CHROMIUM') or shutil.which('chromium')):
        pytest.skip('needs Chromium: install it, or name it in the variable CHROMIUM')
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=_FLAGS)
        page = browser.new_page(**options)
        page.set_default_timeout(60_000)
        page.goto(url)
        yield page
        browser.close()


def on_screen(page, pixel, size):
    """Where the page shows this pixel of the camera's image."""
    page.wait_for_selector('#notice', state='hidden')
    box = page.locator('canvas').bounding_box()
    x, y = ((at + 0.5) / side for at, side in zip(pixel, size, strict=True))
    return box['x'] + x * box['width'], box['y'] + y * box['height']


def drag(page, corners, size):
    page.mouse.move(*on_screen(page, corners[0], size))
    end = on_screen(page, corners[1], size)
    page.mouse.down()
    page.mouse.move(*end)
    page.mouse.up()
