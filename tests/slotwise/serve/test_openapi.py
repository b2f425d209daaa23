import subprocess
import sys

from tests.slotwise.serve.servers import ADMIN

# A schema cannot state every rule, so a message that fits it may still be refused.
CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance"
CHECKS += ",response_schema_conformance,ignored_auth"


def test_schemathesis_finds_no_fault_and_no_mismatch(server, tmp_path):
    server.seller(id="0")  # a likely guess, so that an advertiser is read too
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{server.url}/openapi.json"]
    options = ["--seed=1", "--max-examples=12", "--phases=fuzzing", f"--checks={CHECKS}"]
    options += ["--suppress-health-check=all", "--request-timeout=120", "--no-shrink"]
    ran = subprocess.run(
        [*command, *options, "--header", f"Authorization: Bearer {ADMIN}"],
        capture_output=True,
        text=True,
        cwd=tmp_path,
        timeout=900,
    )
    assert ran.returncode == 0, ran.stdout + ran.stderr
    assert "Tested: 22" in ran.stdout
