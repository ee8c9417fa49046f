"""A real daemon takes a CIM export by path and by upload, and sends a misplaced body where it belongs."""

import base64

from tests.support.cim import town, zipped
from tests.support.servers import assert_problem


def test_the_daemon_advises_on_an_export_by_path_and_by_upload(serve, tmp_path):
    made = town()
    daemon = serve("--network", made.write(tmp_path / "town"))

    def convert(files):
        listed = [{"name": name, "content": base64.b64encode(content).decode()} for name, content in files.items()]
        return daemon.http.post("/api/v1/convert", json={"files": listed})

    def steps(network_id):
        loads_kw = {"load-a1": 2000, "load-a3": 3000, "load-b1": 1000}
        daemon.send(
            network_id,
            [{"element": "load", "id": id_, "quantity": "p_kw", "value": kw} for id_, kw in loads_kw.items()],
        )
        advice = daemon.post(f"{network_id}/advice", {})
        return [(each["kind"], each["device"]) for each in advice["actions"] if each["kind"] in ("open", "close")]

    made.set("QB", open=True)
    profiles = {
        f"20260101T0030Z_1D_{'Town and County ' * 3}_{name}_001.xml": made.profile(name).encode()
        for name in ("EQ", "SSH")
    }
    packed = zipped(tmp_path / "town.zip", profiles).read_bytes()
    converted = convert(profiles).json()
    assert converted["model"] | {"name": "town"} == convert({"town.zip": packed}).json()["model"]
    assert converted["readings"] == [{"element": "switch", "id": "QB", "quantity": "state", "value": "open"}]
    assert "tiepoint-upload" not in str(converted["warnings"])
    assert daemon.http.put("/api/v1/networks/uploaded", json=converted["model"]).status_code == 201
    assert steps("town") == steps("uploaded") == [("close", "tie"), ("open", "S1")]

    readings, point_map = b'{"readings": []}', b"element,id,quantity,tag\nload,1,p_kw,L1\n"
    for response, code, words in (
        (daemon.http.put("/api/v1/networks/x", content=packed), "invalid_json", "POST /api/v1/convert"),
        (daemon.http.put("/api/v1/networks/x", content=readings), "invalid_network", "/readings"),
        (daemon.http.post("/api/v1/networks/town/readings", json=converted["model"]), "invalid_reading", "PUT"),
        (daemon.http.post("/api/v1/networks/town/readings", content=point_map), "invalid_json", "/point-map"),
        (daemon.http.put("/api/v1/networks/town/point-map", content=packed), "unreadable_file", "CIM export"),
        (convert({"map.csv": point_map}), "unreadable_file", "/point-map"),
    ):
        assert response.status_code in (400, 422)
        assert words in assert_problem(response, response.status_code, code)["detail"]
