"""A proxy on loopback, before a test's SeaweedFS, that fails as the test tells it to."""

import http.client
import threading
from contextlib import closing, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


def forward(request):
    request.reply(*request.ask())


def hang_up(request):
    pass


def stay_silent(request):
    request.rfile.read(1)  # until the client hangs up


def lose_the_answer(request):
    request.ask()


def answer_too_late(request):
    request.ask()
    stay_silent(request)


def refuse(status, code, text=""):
    return lambda request: request.reply(status, {}, f"<Error><Code>{code}</Code>{text}</Error>".encode())


def once(when, fault, then=forward):
    """A rule: `fault` handles the first request for which `when` holds, and `then` all after it."""
    struck = []

    def rule(request):
        if struck:
            return then(request)
        if when(request):
            struck.append(request)
            return fault(request)
        return forward(request)

    rule.struck = struck
    return rule


def puts_a_commit(request):
    return request.command == "PUT" and request.path.endswith(".commit")


class _Request(BaseHTTPRequestHandler):
    disable_nagle_algorithm = True

    def handle_any(self):
        self.body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
        self.server.seen.append(f"{self.command} {self.path}")
        with suppress(ConnectionError):
            self.server.rule(self)

    do_GET = do_POST = do_PUT = do_DELETE = handle_any

    def ask(self):
        with closing(http.client.HTTPConnection("127.0.0.1", self.server.upstream)) as upstream:
            upstream.request(self.command, self.path, self.body, dict(self.headers))  # as signed, Host included
            response = upstream.getresponse()
            return response.status, dict(response.headers), response.read()

    def reply(self, status, headers, body, sent=None):
        self.send_response_only(status)
        headers.pop("Transfer-Encoding", None)
        for name, value in (headers | {"Content-Length": len(body), "Connection": "close"}).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body[:sent])

    def log_message(self, *arguments):
        pass


class _Proxy(ThreadingHTTPServer):
    request_queue_size = 64


@contextmanager
def proxy_to(s3):
    """`.rule` handles each request, and `.seen` lists them."""
    with _Proxy(("127.0.0.1", 0), _Request) as proxy:
        proxy.upstream, proxy.rule, proxy.seen = s3.port, forward, []
        proxy.endpoint = f"http://127.0.0.1:{proxy.server_port}"
        threading.Thread(target=proxy.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield proxy
        finally:
            proxy.shutdown()
