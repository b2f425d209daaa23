"""Files of any size, and lists as JSON lines."""

import json

from slotwise.cli import run
from streams.processes import LOOPBACK, free_port
from tests.slotwise.serve.servers import ADMIN, fresh


def test_a_list_may_be_json_lines(local_server):
    id = fresh()
    receipt = local_server.post("/v1/advertisers", f'{{"id": "{id}"}}\r\n\n{{"id":\n{{"id": 5}}\n')
    assert receipt["accepted"] == 1
    rejects = [(reject["index"], reject["code"]) for reject in receipt["rejects"]]
    assert rejects == [(1, "malformed"), (2, "invalid_field")]


def test_a_file_goes_in_many_requests_and_rejects_name_their_lines(
    local_server, tmp_path, capsys, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("slotwise.uploading._REQUEST_MESSAGES", 7)
    id = fresh()
    lines = [json.dumps({"type": "advertiser", "id": id, "budget": n}) for n in range(30)]
    lines[9], lines[16] = lines[9].replace(": 9}", ": -1}"), "{"
    lines[20:22] = '{"type": "query", "id": "q"}', '{"type": "win", "query_id": "none"}'
    (tmp_path / "in.jsonl").write_text("\n".join(lines))
    command = ["send", "--url", local_server.url, "in.jsonl"]
    assert run(command) == 1
    assert (
        "SLOTWISE_ADMIN_KEY, or a higher key. Send again from in.jsonl:1" in capsys.readouterr().err
    )
    monkeypatch.setenv("SLOTWISE_ADMIN_KEY", ADMIN)
    assert run([*command, "--strict"]) == 1
    *named, summary = capsys.readouterr().err.splitlines()
    assert {tuple(line.split(": ")[:2]) for line in named} == {
        ("in.jsonl:10", "rejected"),
        ("in.jsonl:17", "not sent"),
        ("in.jsonl:21", "not sent"),
        ("in.jsonl:22", "rejected"),
    }
    assert summary == "Sent 27 advertiser updates, 1 event; 2 rejected; 2 not sent."
    assert local_server.get(f"/v1/advertisers/{id}")["budget_micros"] == 29_000_000
    assert run(["send", f"--url={LOOPBACK}:{free_port()}", "--timeout=0", "in.jsonl"]) == 1
    assert "Connection refused" in capsys.readouterr().err


def test_a_timeout_may_be_endless(local_server, tmp_path, monkeypatch):
    monkeypatch.setenv("SLOTWISE_ADMIN_KEY", ADMIN)
    (file := tmp_path / "in.jsonl").write_text(json.dumps({"type": "advertiser", "id": fresh()}))
    assert run(["send", "--url", local_server.url, "--timeout=inf", "--strict", str(file)]) == 0
