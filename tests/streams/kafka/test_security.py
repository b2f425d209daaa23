"""Against a broker with TLS and SASL listeners, and the ACLs that docs/operations.md lists."""

import asyncio
import json
import re
import ssl
import subprocess
import time
from pathlib import Path
from types import SimpleNamespace

import pytest
from kafka import admin as kafka_admin

from slotwise import Client
from slotwise.serve.kafka.backend import KafkaBackend
from streams.errors import UserError
from streams.kafka import Connection, LocalBroker, Topics, clients
from streams.kafka.admin import Admin
from streams.kafka.publisher import Publisher
from streams.kafka.reader import Reader
from streams.processes import free_port
from tests.slotwise.serve.servers import Server
from tests.streams.kafka.issuer import SCOPE, Issuer, web_token

pytestmark = pytest.mark.kafka

MANUAL = Path(__file__).parents[3] / "docs" / "operations.md"
USERS = ("worker", "campaigns", "frontend", "server", "billing")
PASSWORD = "correct-horse-battery"
TOPICS = Topics()
TOKEN_S = 8


def certificate(folder, name, *extra):
    files = ["-out", folder / f"{name}.pem", "-keyout", folder / f"{name}.key"]
    command = ["openssl", "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    subprocess.run([*command, "-subj", f"/CN={name}", *files, *extra], check=True)


def documented_acls():
    rows = re.findall(
        r"^\| `(\w+)` \| (topic|group)s? (.+?) \| (.+?) \|$", MANUAL.read_text(), re.M
    )
    assert {row[0] for row in rows} == set(USERS)
    for user, kind, names, operations in rows:
        for name in re.findall("`(.+?)`", names):
            pattern = kafka_admin.ResourcePattern(
                kafka_admin.ResourceType[kind.upper()],
                name.removesuffix("*"),
                kafka_admin.ACLResourcePatternType["PREFIXED" if "*" in name else "LITERAL"],
            )
            for operation in operations.replace("Configs", "_Configs").upper().split(", "):
                allow = kafka_admin.ACLOperation[operation], kafka_admin.ACLPermissionType.ALLOW
                yield kafka_admin.ACL(f"User:{user}", "*", *allow, pattern)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("secure")
    certificate(folder, "broker", "-nodes", "-addext", "subjectAltName=IP:127.0.0.1")
    certificate(folder, "billing", "-passout", f"pass:{PASSWORD}")
    ca = folder / "broker.pem"
    (folder / "keystore.pem").write_text((folder / "broker.key").read_text() + ca.read_text())
    (folder / "password").write_text(PASSWORD + "\n")
    ports = {protocol: free_port() for protocol in ("SSL", "SASL_SSL", "SASL_PLAINTEXT")}
    settings = {
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
        "sasl.enabled.mechanisms": "PLAIN,SCRAM-SHA-256,SCRAM-SHA-512,OAUTHBEARER",
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": str(folder / "keystore.pem"),
        "ssl.truststore.type": "PEM",
        "ssl.truststore.location": str(folder / "billing.pem"),
        "ssl.principal.mapping.rules": "RULE:^CN=(.*)$/$1/",
        "listener.name.ssl.ssl.client.auth": "required",
    }
    accounts = " ".join(f'user_{user}="{PASSWORD}"' for user in USERS)
    plain = f"org.apache.kafka.common.security.plain.PlainLoginModule required {accounts};"
    scram = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
    bearer = (
        "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule required "
        f'unsecuredLoginStringClaim_sub="broker" unsecuredValidatorRequiredScope="{SCOPE}";'
    )
    for listener in ("sasl_ssl", "sasl_plaintext"):
        settings[f"listener.name.{listener}.oauthbearer.sasl.jaas.config"] = bearer
        # With this, the broker also ends a session when its token expires.
        settings[f"listener.name.{listener}.oauthbearer.connections.max.reauth.ms"] = "3600000"
        for name, login in (("plain", plain), ("scram-sha-256", scram), ("scram-sha-512", scram)):
            settings[f"listener.name.{listener}.{name}.sasl.jaas.config"] = login

    def account(user, mechanism="SCRAM-SHA-512", protocol="SASL_SSL", **changes):
        return {
            "broker": f"127.0.0.1:{ports[protocol]}",
            "tls_ca_file": ca if protocol == "SASL_SSL" else None,
            "sasl_mechanism": mechanism,
            "sasl_username": user,
            "sasl_password_file": folder / "password",
        } | changes

    with (
        LocalBroker(
            folder / "kafka", listeners=ports, settings=settings, optimised=False
        ) as broker,
        Admin(broker.connection, TOPICS) as admin,
    ):
        for mechanism in ("SCRAM_SHA_256", "SCRAM_SHA_512"):
            admin.client.alter_user_scram_credentials(
                kafka_admin.UserScramCredentialUpsertion(
                    user, kafka_admin.ScramMechanism[mechanism], PASSWORD
                )
                for user in USERS
            )
        assert not admin.client.create_acls(list(documented_acls()))["failed"]
        yield SimpleNamespace(account=account, folder=folder, ports=ports)


def flags(account):
    return [f"--{name.replace('_', '-')}={value}" for name, value in account.items() if value]


@pytest.fixture(scope="module")
def worker(cluster, ready_worker):
    account = cluster.account("worker", sasl_password_file=None)
    options = [*flags(account), "--log-level=debug", "--deadline-ms=0", "--snapshot-seconds=1"]
    options.append(f"--history={cluster.folder / 'history'}")
    with ready_worker(
        account["broker"], TOPICS, *options, SLOTWISE_SASL_PASSWORD=PASSWORD
    ) as running:
        yield running


def test_each_party_does_its_work_with_the_documented_acls_alone(cluster, worker, cli, eventually):
    advertiser = {"type": "advertiser", "id": "nike", "keywords": [{"text": "boot", "bid": 2}]}
    campaigns = flags(cluster.account("campaigns", "PLAIN"))
    sent = cli("send", "-", *campaigns, input=json.dumps(advertiser))
    assert sent.returncode == 0, sent.stderr

    with Client(**cluster.account("frontend", "SCRAM-SHA-256", "SASL_PLAINTEXT")) as client:
        client.auction({"id": "q", "text": "boot", "pricing": "first"}, timeout=60)
        client.send({"type": "click", "query_id": "q", "slot": 1})

    by_certificate = {
        "broker": f"127.0.0.1:{cluster.ports['SSL']}",
        "tls_ca_file": cluster.folder / "broker.pem",
        "tls_cert_file": cluster.folder / "billing.pem",
        "tls_key_file": cluster.folder / "billing.key",
    }
    options = ["--count=1", *flags(by_certificate)]
    read = cli("tail", "charges", *options, SLOTWISE_TLS_KEY_PASSWORD=PASSWORD)
    assert json.loads(read.stdout)["amount_micros"] == 2_000_000
    eventually(lambda: worker.metric("history_entries_total"), worker, seconds=60)
    assert PASSWORD not in worker.log.read_text() + sent.stderr + read.stderr


def test_a_server_works_with_the_documented_acls_alone(cluster, worker, monkeypatch):
    for limit in ("ANSWER_S", "APPLY_S"):
        monkeypatch.setattr(f"slotwise.serve.kafka.backend.{limit}", 60)

    async def serve():
        backend = KafkaBackend(Connection(**cluster.account("server")), TOPICS)
        await backend.start()
        try:
            async with asyncio.timeout(60):
                while backend.trouble():
                    await asyncio.sleep(0.05)
            update = b'{"id": "puma", "keywords": [{"text": "cap", "bid": 1}]}'
            assert await backend.submit("advertiser", [update]) == [None]
            assert b"puma" in await backend.auction("cap", b'{"id": "cap", "text": "cap"}')
            assert await backend.submit("event", [b'{"type": "win", "query_id": "cap"}']) == [None]
            await backend.charges(None, 10)
            async with asyncio.timeout(60):
                while not all(family.samples for family in backend.metrics()):
                    await asyncio.sleep(0.05)
            assert not any(backend.tasks.failures.values())
        finally:
            await backend.stop()

    asyncio.run(serve())


@pytest.fixture
def issuer(cluster):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(cluster.folder / "keystore.pem")
    with Issuer(PASSWORD, TOKEN_S, context) as running:
        yield running


def test_every_client_signs_in_with_tokens_and_outlives_them(
    cluster, issuer, ready_worker, cli, eventually, tmp_path, caplog
):
    def account(user):
        return cluster.account(user, "OAUTHBEARER", oauth_token_url=issuer.url, oauth_scope=SCOPE)

    caplog.set_level("DEBUG")
    topics = Topics("slotwise.oauth")  # The workers' ACLs cover it.
    own, prefix = account("worker"), f"--prefix={topics.prefix}"
    options = [*flags(own), "--log-level=debug", "--deadline-ms=0", "--snapshot-seconds=1"]
    options.append(f"--history={tmp_path / 'history'}")
    with (
        Server(tmp_path / "log", *flags(own), prefix) as server,
        ready_worker(own["broker"], topics, *options, "--pricing=first") as worker,
        Client(**own, prefix=topics.prefix, oauth_extensions="logicalCluster=a") as client,
    ):
        server.answering()
        client.send({"type": "advertiser", "id": "nike", "keywords": [{"text": "boot", "bid": 2}]})
        client.auction({"text": "boot"}, timeout=60)
        expired_at = time.time() + TOKEN_S + 1
        eventually(lambda: time.time() > expired_at, worker, server)

        client.send({"type": "advertiser", "id": "nike", "keywords": [{"text": "boot", "bid": 3}]})
        page = client.auction({"text": "boot"}, timeout=60)
        click = {"type": "click", "query_id": page.query_id, "slot": 1}
        assert server.post("/v1/events", click)["accepted"] == 1
        eventually(lambda: worker.metric("history_entries_total"), worker, seconds=60)
        eventually(lambda: worker.metric("kafka_up") and worker.ready, seconds=60)
        said = worker.get("/metrics")[1] + server.call("GET", "/metrics").body.decode()

    issuer.issued.append(token := web_token("worker", 3600))
    (tmp_path / "token").write_text(token)
    by_command = cluster.account(None, "OAUTHBEARER", sasl_password_file=None)
    command = f"cat {tmp_path / 'token'}"
    read = cli(
        "tail", "charges", "--count=1", prefix, *flags(by_command), SLOTWISE_OAUTH_COMMAND=command
    )
    assert json.loads(read.stdout)["amount_micros"] == 3_000_000
    said += worker.log.read_text() + server.log.read_text() + read.stderr + caplog.text
    assert not [secret for secret in (PASSWORD, *issuer.issued) if secret in said]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"oauth_scope": "mail"}, "refused the token"),
        ({"sasl_password": "wrong"}, "answered 401 invalid_client"),
        ({"protocol": "SASL_PLAINTEXT"}, "certificate of the token endpoint .* is not trusted"),
    ],
)
def test_a_wrong_oauth_setting_is_named(cluster, issuer, changes, message):
    account = cluster.account("billing", "OAUTHBEARER", oauth_token_url=issuer.url, **changes)
    with pytest.raises(UserError, match=message):
        clients.open_admin(Connection(**account))


def test_a_front_end_can_neither_write_an_inbox_nor_read_charges(cluster, worker):
    connection = Connection(**cluster.account("frontend"))
    with pytest.raises(UserError, match="denied access"), Publisher(connection, TOPICS) as writer:
        writer.publish(b"{}", TOPICS.shard_inbox)
    with (
        pytest.raises(UserError, match="denied access"),
        Reader(connection, [TOPICS.charges]) as reader,
    ):
        reader.poll(30)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"sasl_password": "wrong"}, "refused the user 'billing' with SCRAM-SHA-512"),
        ({"sasl_password": "wrong", "mechanism": "PLAIN"}, "refused the user 'billing' with PLAIN"),
        ({"tls": True, "tls_ca_file": None}, "is not trusted"),
        ({"tls": True, "protocol": "SASL_PLAINTEXT"}, "is it a TLS listener"),
        ({"tls_ca_file": None}, "does not answer over SASL_PLAINTEXT"),
    ],
)
def test_a_wrong_setting_is_named(cluster, changes, message):
    with pytest.raises(UserError, match=message):
        clients.open_admin(Connection(**cluster.account("billing", **changes)))


def test_the_brokers_name_must_be_in_its_certificate(cluster):
    account = cluster.account("billing", broker=f"localhost:{cluster.ports['SASL_SSL']}")
    with pytest.raises(UserError, match="Hostname mismatch"):
        clients.open_admin(Connection(**account))


def test_debug_logs_hold_no_password(cluster, caplog):
    caplog.set_level("DEBUG")
    clients.open_admin(Connection(**cluster.account("billing", "PLAIN"))).close()
    assert "sasl_plain_password" in caplog.text
    assert PASSWORD not in caplog.text
