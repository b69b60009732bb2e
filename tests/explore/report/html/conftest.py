"""Headless Chromium, driven over its debugging pipe, so that the tests need no driver and open no port."""

import json
import os
import select
import shutil
import subprocess

import pytest

FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--remote-debugging-pipe",
]
PATIENCE = 180  # seconds


class Browser:
    def __init__(self, executable, folder):
        self.folder = folder
        self.events = []
        self._received = b""
        self._calls = 0
        self._session = None
        as_root = ["--no-sandbox"] if os.geteuid() == 0 else []
        # Chromium reads commands from descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null', "sh", executable, *FLAGS, *as_root]
        self._process = subprocess.Popen(
            [*command, f"--user-data-dir={folder / 'profile'}"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
        )
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in ("Page", "Runtime", "Log", "Network"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setDeviceMetricsOverride", width=920, height=1200, deviceScaleFactor=1, mobile=False)

    def _read(self):
        while b"\0" not in self._received:
            assert select.select([self._process.stdout], [], [], PATIENCE)[0], "Chromium does not answer"
            chunk = self._process.stdout.read(1 << 20)
            assert chunk, "Chromium has quit"
            self._received += chunk
        message, self._received = self._received.split(b"\0", 1)
        return json.loads(message)

    def call(self, method, **params):
        self._calls += 1
        session = {"sessionId": self._session} if self._session else {}
        self._process.stdin.write(
            json.dumps({"id": self._calls, "method": method, "params": params, **session}).encode()
        )
        self._process.stdin.write(b"\0")
        while (message := self._read()).get("id") != self._calls:
            self.events.append(message)
        assert "error" not in message, message
        return message["result"]

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def open(self, html):
        path = self.folder / f"report{self._calls}.html"
        path.write_text(html, encoding="utf-8")
        self.url = path.as_uri()
        self.events = []
        self.call("Page.navigate", url=self.url)
        while not self._seen("Page.loadEventFired"):
            self.events.append(self._read())
        self.value("window.plotsDrawn")
        path.unlink()

    def _seen(self, method):
        return [event["params"] for event in self.events if event.get("method") == method]

    @property
    def complaints(self):
        """All that the console shows: errors, warnings, and what the security policy refused."""
        return [
            *self._seen("Runtime.exceptionThrown"),
            *self._seen("Log.entryAdded"),
            *self._seen("Runtime.consoleAPICalled"),
        ]

    @property
    def requests(self):
        """What the page asked for, other than itself and what it carries."""
        urls = (event["request"]["url"] for event in self._seen("Network.requestWillBeSent"))
        return [url for url in urls if url != self.url and not url.startswith("data:")]

    def close(self):
        self._process.terminate()
        self._process.communicate()


@pytest.fixture(scope="session")
def browser(tmp_path_factory):
    executable = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    if executable is None or os.name != "posix":
        if os.environ.get("CI") == "true":
            pytest.fail("The browser tests need chromium on PATH")
        pytest.skip("The browser tests need chromium on PATH, and a POSIX system")
    started = Browser(executable, tmp_path_factory.mktemp("browser"))
    yield started
    started.close()
