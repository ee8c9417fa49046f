import json
import re
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import httpx

from adapters.formats.native import to_json
from tests.support.cli import answer, run
from tests.support.networks import load, load_readings_of
from tests.support.servers import assert_problem, eventually

URL, ROLES = "/api/v1/networks/baran33", ("viewer", "telemetry", "operator", "admin")
PUBLIC = {"/healthz", "/readyz", "/api/v1/schemas/network"}
# Every route that is not a GET, and who besides an admin may use it.
WRITERS = {
    ("PUT", ""): (), ("DELETE", ""): (), ("PUT", "/point-map"): (), ("DELETE", "/point-map"): (),
    ("POST", "/api/v1/convert"): (), ("POST", "/history"): (),
    ("PUT", "/forecast"): ("telemetry", "operator"), ("DELETE", "/forecast"): ("telemetry", "operator"),
    ("POST", "/readings"): ("telemetry", "operator"), ("POST", "/api/v1/scada"): ("telemetry", "operator"),
    **{("POST", path): ("operator",) for path in (
        "/advice", "/advice/{advice_id}/accept", "/advice/{advice_id}/reject", "/advice/{advice_id}/recompute",
        "/what-if", "/tags", "/studies/place-capacitors", "/studies/route", "/studies/contingencies",
        "/faults/{fault_id}/clear", "/advice/{advice_id}/release", "/off-normal/adopt", "/outage-check",
    )},
    ("DELETE", "/tags/{tag_id}"): ("operator",), ("DELETE", "/studies/{study_id}"): ("operator",),
}  # fmt: skip


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def new_token(url, holder, role):
    return answer("token", "create", holder, "--role", role, "--db", url)["token"]


def test_every_route_against_every_role(serve, tmp_path):
    callers = {role: bearer(new_token(tmp_path / "tiepoint.db", f"the {role}", role)) for role in ROLES}
    daemon = serve()
    paths = daemon.http.get("/openapi.json").json()["paths"]
    routes = [(method.upper(), path) for path in paths for method in paths[path] if path not in PUBLIC]
    assert len(routes) >= 39
    for method, path in routes:
        short = path.removeprefix("/api/v1/networks/{network_id}")
        others = (
            ROLES if path.endswith("whoami") else ("viewer", "operator") if method == "GET" else WRITERS[method, short]
        )
        for role, headers in (callers | {"nobody": {}, "stranger": bearer("tp_wrong")}).items():
            with daemon.http.stream(method, re.sub("{.+?}", "x", path), headers=headers) as response:
                refusal = response.status_code if response.status_code in (401, 403) else None
            expected = 401 if role not in ROLES else None if role in ("admin", *others) else 403
            assert refusal == expected, (method, path, role)
    assert {daemon.http.get(path).status_code for path in PUBLIC} == {200}


def test_tokens_are_made_and_revoked_beside_the_daemon_and_name_their_holder(serve, database_url, tmp_path):
    daemon = serve("--network", "baran33", "--db", database_url)
    assert daemon.http.get("/api/v1/whoami").json()["uses_tokens"] is False
    token = new_token(database_url, "day shift", "operator")
    eventually(lambda: daemon.http.get(URL).status_code == 401)
    daemon.http.headers.update(bearer(token))
    daemon.post("baran33/tags", {"element": "switch", "id": "7", "by": "someone else"})
    assert daemon.get("baran33/audit")["items"][0]["by"] == "day shift"
    assert "already has a token" in run("token", "create", "day shift", "--role", "admin", "--db", database_url).stderr

    assert run("backup", tmp_path / "all.db", "--db", database_url).exit_code == 0
    assert token.encode() not in (tmp_path / "all.db").read_bytes() + json.dumps(daemon.log()).encode()
    answer("token", "revoke", "day shift", "--db", database_url)
    eventually(lambda: daemon.http.get(URL).status_code == 401)
    [listed] = answer("token", "list", "--db", database_url)["tokens"]
    assert (listed["holder"], listed["role"], bool(listed["revoked_at"])) == ("day shift", "operator", True)
    assert run("token", "revoke", "day shift", "--db", database_url).exit_code == 2
    daemon.kill()
    assert serve("--db", database_url, wait_for="/healthz").http.get(URL).status_code == 401


def test_the_settings_token_is_an_admins(serve, tmp_path):
    (tmp_path / "secret").write_text("a-token-for-this-test\r\n", encoding="utf-8-sig")
    http = serve(config="token_file = 'secret'", wait_for="/healthz").http
    assert_problem(http.get("/metrics"), 401, "unauthorized")
    assert http.get("/api/v1/whoami", headers=bearer("a-token-for-this-test")).json()["role"] == "admin"


def test_without_tokens_another_site_cannot_drive_it(serve):
    daemon = serve("--network", "baran33")
    own, tag = f"localhost:{daemon.port}", '{"element": "switch", "id": "7"}'
    for headers in (
        {"Origin": "https://other.example"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1:1"},
        {"Host": "other.example", "Origin": "http://other.example"},
        {"Host": "localhost.other.example"},
        {"Host": "[broken"},
        {"Sec-Fetch-Site": "cross-site"},
    ):
        assert_problem(daemon.http.post(f"{URL}/tags", content=tag, headers=headers), 403, "forbidden")
        assert_problem(daemon.http.get(f"{URL}/state", headers=headers), 403, "forbidden")
    assert daemon.get("baran33/tags") == {"tags": []}
    headers = {"Host": own, "Origin": f"http://{own}", "Sec-Fetch-Site": "same-origin"}
    assert daemon.http.post(f"{URL}/tags", content=tag, headers=headers).status_code == 201


def test_limits_refuse_under_a_cap_on_memory(serve):
    daemon = serve("--network", "baran33", config="max_networks = 2")
    http, before_mb, model = daemon.http, daemon.memory_mb("VmHWM"), to_json(load("baran33"))

    def listed(member, count):
        return ",".join([member] * count)

    def with_buses(buses):
        return model.replace('"buses": [', f'"buses": [{buses},')

    many_fields = ",".join(f'"{number}":0' for number in range(500_000))
    for method, path, body, status in (
        ("PUT", "", b" " * (64 * 2**20 + 1), 413),
        ("PUT", "", with_buses(listed("{}", 10_000_000)), 413),
        ("PUT", "", with_buses(listed("0", 10_000_000)), 413),
        ("PUT", "", with_buses(listed("{}", 500_000)), 422),
        ("PUT", "", with_buses(f"{{{many_fields}}}"), 413),
        ("PUT", "", "[" * 1_000, 400),
        ("POST", "/readings", f'{{"readings": [{listed("[]", 2_000_000)}]}}', 413),
        ("POST", "/readings", f'{{"readings": [{listed("0", 100_001)}]}}', 413),
        ("POST", "/readings", f'{{"readings": [{{{many_fields}}}]}}', 200),
        ("POST", "/advice", f"{{{many_fields}}}", 413),
        ("POST", "/what-if", f'{{"actions": [{listed("{}", 1_000_000)}]}}', 413),
    ):
        response = http.request(method, URL + path, content=body)
        assert (response.status_code, len(response.content) < 100_000) == (status, True), (path, body[:60])
    assert [http.put(f"/api/v1/networks/{name}", content=model).status_code for name in "ab"] == [201, 413]

    def flood(_):
        try:
            return http.post(f"{URL}/readings", content=b'{"readings": []}' + b" " * 8_000_000).status_code
        except httpx.TransportError:  # Refused before it was all sent.
            return 429

    with ThreadPoolExecutor(40) as pool:
        assert set(pool.map(flood, range(40))) <= {200, 429}
    assert flood(0) == 200
    assert daemon.memory_mb("VmHWM") < before_mb + 250


def test_each_caller_has_a_rate_of_its_own(serve, tmp_path):
    greedy, calm = (bearer(new_token(tmp_path / "tiepoint.db", name, "viewer")) for name in ("greedy", "calm"))
    http = serve(config="max_requests_per_s = 2", wait_for="/healthz").http
    for headers in (greedy, bearer("guess")):
        refused = eventually(lambda headers=headers: "Retry-After" in http.get("/metrics", headers=headers).headers)
    assert (refused, http.get("/metrics", headers=calm).status_code) == (True, 200)
    eventually(lambda: http.get("/metrics", headers=greedy).status_code == 200)


def test_schemathesis_finds_no_server_error(serve, postgres, tmp_path):
    """On PostgreSQL, which is the stricter of the two about text and numbers."""
    config = "run_timeout_s = 1\n[policy]\nmethod = 'ibe'"
    daemon = serve("--network", "gauche15", "--db", postgres.new_database(), config=config)
    daemon.send("gauche15", load_readings_of(load("gauche15")))
    (tmp_path / "schemathesis.toml").write_text(
        '[parameters]\n"path.network_id" = "gauche15"\n"path.advice_id" = "latest"\n'
        '[[operations]]\ninclude-path = "/api/v1/networks/{network_id}"\nparameters = { "path.network_id" = "other" }\n'
    )
    flags = "--checks not_a_server_error --phases examples,fuzzing --mode all --max-examples 12 --seed 0 --no-color"
    command = [Path(sys.executable).with_name("st"), "run", str(daemon.http.base_url.join("/openapi.json"))]
    done = subprocess.run(
        [*command, *flags.split(), "--exclude-path", "/api/v1/events"], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout
    assert int(re.search(r"(\d+) generated", done.stdout)[1]) > 200
    assert not [line for line in daemon.log() if "exception" in line]
    for path in ("%00/audit", "gauche15/advice/%00", "%ff/audit", f"gauche15/audit?before={2**63 - 1}"):
        assert daemon.http.get(f"/api/v1/networks/{path}").status_code < 500
