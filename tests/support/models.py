"""Real UM-Bridge servers, on loopback. Run as a script, it serves the models below and the example's."""

import contextlib
import runpy
import socket
import subprocess
import sys
import time
from pathlib import Path

import psutil

EXAMPLE = Path(__file__).parents[2] / "examples/fire/server.py"


@contextlib.contextmanager
def model_server(script, port, *arguments):
    """The server's URL, once it listens."""

    def listens():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    command = [sys.executable, "-P", str(script), str(port), *map(str, arguments)]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            while not listens():
                assert process.poll() is None, "the model server has exited"
                time.sleep(0.05)
            sockets = psutil.Process(process.pid).net_connections()
            assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
            yield f"http://127.0.0.1:{port}"
        finally:
            process.kill()


def _serve(port, calls_at_once=32):
    import umbridge

    class Forward(umbridge.Model):
        """Gives [[r - s], [r + s, r * s]]. Its config may make it slow, keep a log, or break where s is below -1."""

        def get_input_sizes(self, config):
            return [1, 1]

        def get_output_sizes(self, config):
            return [1, 2]

        def supports_evaluate(self):
            return True

        def __call__(self, parameters, config):
            (r,), (s,) = parameters
            began = time.monotonic()
            time.sleep(config.get("seconds", 0))
            if "log" in config:
                with open(config["log"], "a") as log:
                    print(r, s, began, time.monotonic(), file=log)
            if s < -1 and config.get("breaks") == "raises":
                raise RuntimeError("diverged")
            if s < -1 and config.get("breaks") == "hangs":
                time.sleep(config.get("hang_seconds", 5))
            return [[float("nan") if s < -1 and config.get("breaks") == "nan" else r - s], [r + s, r * s]]

    runpy.run_path(str(EXAMPLE))["serve_on_loopback"]([Forward("forward")], port, max_workers=calls_at_once)


if __name__ == "__main__":
    _serve(*map(int, sys.argv[1:]))
