"""The Chromium on PATH, driven by Playwright."""

import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

SCREENS = {"desk": (1920, 1080), "laptop": (1366, 768), "panel": (1024, 600), "phone": (375, 740)}
_QUIET = (
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
)
# Text that leaves the screen or its own box, and labels in one chart that cover each other.
_FAULTS = """() => {
  const faults = [], shown = (element) => element.getClientRects().length;
  if (document.documentElement.scrollWidth > innerWidth) faults.push("the page scrolls sideways");
  for (const element of document.querySelectorAll("body :not(svg, svg *)")) {
    if (element.clientWidth && element.scrollWidth > element.clientWidth + 1)
      faults.push(`too wide: ${element.tagName} ${element.textContent.slice(0, 40)}`);
  }
  for (const chart of document.querySelectorAll("svg[role=img]")) {
    const frame = chart.getBoundingClientRect();
    const texts = [...chart.querySelectorAll("text")].filter(shown);
    const boxes = texts.map((text) => text.getBoundingClientRect());
    boxes.forEach((box, one) => {
      if (box.left < frame.left - 1 || box.right > frame.right + 1 || box.top < frame.top - 1
          || box.bottom > frame.bottom + 1) faults.push(`cut off: ${texts[one].textContent}`);
      boxes.slice(0, one).forEach((other, two) => {
        if (box.left < other.right && other.left < box.right && box.top + 3 < other.bottom
            && other.top + 3 < box.bottom)
          faults.push(`${texts[one].textContent} covers ${texts[two].textContent}`);
      });
    });
  }
  const slips = document.body.innerText.match(/\\b(NaN|nan|undefined|null|None|Infinity)\\b/g);
  return [...faults, ...(slips ?? [])];
}"""


@contextmanager
def chromium():
    program = shutil.which("chromium") or shutil.which("chromium-browser")
    if program is None:
        pytest.skip("needs chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=_QUIET)


@contextmanager
def tab(browser, url, screen="desk"):
    """`complaints` gathers console errors, and `requests` every address asked for."""
    with browser.new_context(timezone_id="UTC") as context:
        page = context.new_page()
        resize(page, screen)
        page.set_default_timeout(60_000)
        page.complaints, page.requests = [], []
        page.on(
            "console", lambda line: line.type in ("error", "warning") and page.complaints.append(line.text)
        )
        page.on("pageerror", lambda error: page.complaints.append(str(error)))
        page.on("request", lambda request: page.requests.append(request.url))
        page.goto(url)
        yield page


def resize(page, screen):
    page.set_viewport_size(dict(zip(("width", "height"), SCREENS[screen], strict=True)))
    page.evaluate("async () => { for (const _ of Array(4)) await new Promise(requestAnimationFrame); }")


def layout_faults(page):
    return page.evaluate(_FAULTS)
