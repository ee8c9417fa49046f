import pytest

from tests.support.browser import Console, chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_console(browser):
    opened = []

    def open_one(*arguments, **options):
        opened.append(Console(browser, *arguments, **options))
        return opened[-1]

    yield open_one
    for console in opened:
        console.page.context.close()
    assert [each for console in opened for each in console.complaints] == []
