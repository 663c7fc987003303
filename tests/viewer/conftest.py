import shutil
import threading
from contextlib import ExitStack, contextmanager

import pytest

from streamcd.viewer.address import LOOPBACK, open_listener, url_of
from streamcd.viewer.server import build_server
from tests.viewer.runs import write_flight
from tests.viewer.waiting import PATIENCE

FLAGS = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def serving(path, host):
    with open_listener(host, 0) as listener:
        server, url = build_server(path), url_of(listener)
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            yield url
        finally:
            server.should_exit = True
            thread.join()


@pytest.fixture
def serve():
    """Serve a path on loopback until the test ends or `serve.stop()`, and give the URL."""
    with ExitStack() as servers:

        def start(path, host=LOOPBACK):
            return servers.enter_context(serving(path, host))

        start.stop = servers.close
        yield start


@pytest.fixture
def flight(tmp_path):
    return write_flight(tmp_path / "survey")


@pytest.fixture(scope="package")
def browser():
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("no chromium on PATH")
    playwright = pytest.importorskip("playwright.sync_api")
    playwright.expect.set_options(timeout=1000 * PATIENCE)
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium, args=FLAGS)
        yield browser.new_context(viewport={"width": 1200, "height": 800})
        browser.close()


@pytest.fixture
def page(browser, serve):
    """A tab that fails its test on a script error, a breach of the content policy or a request to elsewhere."""
    page, problems = browser.new_page(), []
    page.set_default_timeout(1000 * PATIENCE)
    own = (f"http://{LOOPBACK}:", "data:", "file:")
    page.on("pageerror", lambda error: problems.append(error))
    page.on("console", lambda message: "Content Security Policy" in message.text and problems.append(message.text))
    page.on("request", lambda request: request.url.startswith(own) or problems.append(request.url))
    yield page
    page.close()
    assert problems == []
