import socket
import time
from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka.protocol.metadata import FindCoordinatorResponse
from kafka.protocol.schemas.fields import struct

from streams.errors import UserError
from streams.kafka import Connection, Topics, clients
from streams.kafka.clients import KafkaUnavailable, open_admin
from streams.processes import free_port

SCRAM = {"sasl_mechanism": "scram-sha-512", "sasl_username": "ana"}


def test_two_threads_may_be_the_first_to_read_a_kind_of_response(monkeypatch):
    begin, pauses_s = struct.CodegenContext, iter([0.1, 0.2])  # The first ends inside the second.
    monkeypatch.setattr(struct, "CodegenContext", lambda: time.sleep(next(pauses_s)) or begin())
    monkeypatch.setattr(FindCoordinatorResponse._struct, "_compiled_encoders", {})
    answer = bytes.fromhex("0000 00000007 0001 68 00002384")
    with ThreadPoolExecutor(2) as threads:
        read = list(threads.map(FindCoordinatorResponse[0].decode, [answer] * 2))
    assert [(each.host, each.port) for each in read] == [("h", 9092)] * 2


def test_addresses_take_a_default_port_spaces_and_ipv6():
    connection = Connection("localhost, 127.0.0.1:19092,[::1]:9093")
    assert connection.bootstrap_servers == ["localhost:9092", "127.0.0.1:19092", "[::1]:9093"]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"broker": ""}, "--broker must be HOST:PORT"),
        ({"broker": "localhost:99999"}, "--broker must be HOST:PORT"),
        ({"broker": "kafka://localhost:9092"}, "--broker must be HOST:PORT"),
        ({"tls_key_file": "key.pem"}, "--tls-key-file needs --tls-cert-file"),
        ({"sasl_username": "ana"}, "--sasl-mechanism must be one of .*, got none"),
        ({"sasl_password": "hunter2"}, "--sasl-mechanism must be one of .*, got none"),
        ({"sasl_mechanism": "GSSAPI"}, "got 'GSSAPI'"),
        ({"sasl_mechanism": "PLAIN"}, "needs --sasl-username"),
        (SCRAM, "set SLOTWISE_SASL_PASSWORD or --sasl-password-file"),
        (SCRAM | {"sasl_password_file": "absent"}, "absent: No such file"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(settings, message):
    with pytest.raises(UserError, match=message):
        Connection(**settings)


@pytest.mark.parametrize("saved", [b"pass word", b"pass word\n", b"\xef\xbb\xbfpass word\r\n"])
def test_a_password_file_wins_over_the_environment(saved, tmp_path, monkeypatch):
    monkeypatch.setenv("SLOTWISE_SASL_PASSWORD", "other")
    (tmp_path / "password").write_bytes(saved)
    assert Connection(**SCRAM).sasl_password == "other"
    assert (
        Connection(**SCRAM, sasl_password_file=tmp_path / "password").sasl_password == "pass word"
    )


def test_no_repr_or_error_shows_a_password():
    connection = Connection(**SCRAM, sasl_password="hunter2")
    with pytest.raises(UserError) as refusal:
        Connection("ana:hunter2@localhost:9092")
    shown = [connection, connection.client_options(), connection.librdkafka_config(), refusal.value]
    assert "hunter2" not in " ".join(map(str, shown))


def test_naming_a_certificate_turns_tls_on(tmp_path):
    (tmp_path / "ca.pem").write_text("not a certificate")
    connection = Connection(tls_ca_file=tmp_path / "ca.pem")
    assert connection.security_protocol == "SSL"
    with pytest.raises(UserError, match="--tls-ca-file"):
        connection.ssl_context()


def test_no_broker_says_how_to_start_one():
    with pytest.raises(KafkaUnavailable, match=r"Connection refused.*`slotwise kafka`"):
        open_admin(Connection(f"127.0.0.1:{free_port()}"))


@pytest.fixture
def silent():
    """An address that accepts connections and says nothing, as a hung broker does."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        yield f"127.0.0.1:{server.getsockname()[1]}"


def test_a_silent_address_does_not_keep_a_client_from_the_others(silent, broker):
    connection = Connection(f"{silent},127.0.0.1:{free_port()},{broker.address}")
    assert clients.reach(connection).broker == broker.address
    for _ in range(5):
        open_admin(connection).close()


@pytest.mark.parametrize("tls", [False, True])
def test_silence_is_not_blamed_on_tls(silent, monkeypatch, tls):
    monkeypatch.setattr(clients, "CONNECT_SECONDS", 0.2)
    with pytest.raises(
        KafkaUnavailable, match="accepts connections, but has not answered"
    ) as error:
        open_admin(Connection(silent, tls=tls))
    assert "TLS" not in str(error.value)


def test_a_prefix_may_end_in_its_dot_and_must_suit_kafka():
    assert Topics("eu.").queries == Topics("eu").queries == "eu.queries"
    for prefix in ("", "two words", "x" * 201):
        with pytest.raises(UserError, match="--prefix"):
            Topics(prefix)
