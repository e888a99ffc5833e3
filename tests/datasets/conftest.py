import doctest
import hashlib
import socket
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from plnetworks.datasets import _jackson2020, _kang2018


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        body = self.server.files.get(self.path)
        self.send_response(404 if body is None else 200)
        self.end_headers()
        self.wfile.write(body or b"")

    def log_message(self, *args):
        pass


@pytest.fixture(scope="session")
def _server():
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(autouse=True)
def web(_server, monkeypatch, tmp_path):
    """Point every download at a server on loopback, and fail any test that looks up another address."""
    _server.files, _server.requests = {}, 0
    # bound but not listening, so connections are refused and no other program can have the port
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        ours, look_up = (_server.server_address, deaf.getsockname()), socket.getaddrinfo

        def guarded(host, port, *args, **kwargs):
            if (host, port) not in ours:
                pytest.fail(f"a test tried to reach {host}:{port}")
            return look_up(host, port, *args, **kwargs)

        def publish(module, body, *, hash_of=None, online=True):
            name, port = module._REMOTE.name, ours[0 if online else 1][1]
            _server.files[f"/{name}"] = body
            sha256 = hashlib.sha256(hash_of or body or b"").hexdigest()
            remote = replace(module._REMOTE, url=f"http://127.0.0.1:{port}/{name}", sha256=sha256)
            monkeypatch.setattr(module, "_REMOTE", remote)

        monkeypatch.setattr(socket, "getaddrinfo", guarded)
        monkeypatch.setenv("no_proxy", "*")
        monkeypatch.setenv("PLNETWORKS_DATA_DIR", str(tmp_path / "cache"))
        _server.publish = publish
        for module in (_jackson2020, _kang2018):
            publish(module, None)
        yield _server


@pytest.fixture
def run_example():
    """Run a docstring's example, which plain doctest skips because it needs the data."""

    def run(function):
        text = function.__doc__.replace("  # doctest: +SKIP", "")
        result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(text, {}, function.__name__, None, 0))
        assert (result.failed, result.attempted) == (0, 3)

    return run
