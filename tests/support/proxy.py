"""A reverse proxy on loopback that serves a service under a path prefix, and nothing elsewhere."""

import contextlib
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import httpx


@contextlib.contextmanager
def proxy(url, prefix):
    """Its port."""

    class Forward(BaseHTTPRequestHandler):
        def forward(self):
            if not self.path.startswith(f"{prefix}/"):
                return self.send_error(404)
            body = self.rfile.read(int(self.headers.get("Content-Length", 0)))
            headers = [*self.headers.items(), ("X-Forwarded-Prefix", prefix)]
            answer = client.request(self.command, url + self.path.removeprefix(prefix), headers=headers, content=body)
            self.send_response_only(answer.status_code)
            for header in answer.headers.items():
                self.send_header(*header)
            self.end_headers()
            with contextlib.suppress(ConnectionError):  # the page was left
                self.wfile.write(answer.content)

        do_GET = do_POST = do_DELETE = forward

    with httpx.Client(trust_env=False, timeout=120) as client, ThreadingHTTPServer(("127.0.0.1", 0), Forward) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield server.server_port
        finally:
            server.shutdown()
