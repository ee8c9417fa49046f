"""Start `<command> serve`, send it a load, and expect advice and a clean stop. Needs only the standard library."""

import json
import os
import subprocess
import sys
import tempfile
import urllib.request


def post(port: int, path: str, body: object) -> dict:
    request = urllib.request.Request(
        f"http://127.0.0.1:{port}/api/v1/networks/baran33/{path}", json.dumps(body).encode()
    )
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, timeout=300) as response:
        return json.load(response)


with tempfile.TemporaryDirectory() as folder:
    command = [*sys.argv[1:], "serve", "--network", "baran33", "--port", "0", "--db", f"{folder}/check.db"]
    environment = os.environ | {"TIEPOINT_POLICY__METHOD": "ibe"}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as daemon:
        try:
            port = next(json.loads(line)["port"] for line in daemon.stderr if '"listening"' in line)
            post(port, "readings", {"readings": [{"element": "source", "id": "1", "quantity": "p_kw", "value": 3918}]})
            advice = post(port, "advice", {"max_operations": None})
        finally:
            daemon.terminate()
        assert daemon.wait(60) == 0
assert advice["open"] == ["7", "9", "14", "32", "37"], advice
