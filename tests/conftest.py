import pytest


@pytest.fixture(scope="module")
def browser():
    from tests.support.browser import chromium  # most tests have no use for Playwright

    with chromium() as started:
        yield started
