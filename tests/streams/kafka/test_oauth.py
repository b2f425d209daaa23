"""Getting tokens. test_security.py signs in to a broker with them."""

import shlex
import sys
import time
from types import SimpleNamespace

import pytest

from streams.errors import UserError
from streams.kafka import Connection, oauth
from streams.kafka.clients import KafkaUnavailable
from streams.processes import free_port
from tests.streams.kafka.issuer import Issuer, web_token

SECRET = "hunter2: +%é"
OAUTH = {"sasl_mechanism": "oauthbearer"}
CLIENT = OAUTH | {"sasl_username": "ana", "sasl_password": SECRET}


@pytest.fixture
def issuer():
    with Issuer(SECRET) as running:
        yield running


def printing(code):
    line = shlex.join([sys.executable, "-S", "-c", code])
    return Connection(**OAUTH, oauth_command=line).tokens


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (OAUTH, "either --oauth-token-url or --oauth-command"),
        (CLIENT | {"oauth_token_url": "http://127.0.0.1", "oauth_command": "x"}, "either"),
        ({"oauth_command": "x"}, "need --sasl-mechanism OAUTHBEARER"),
        (OAUTH | {"oauth_token_url": "http://127.0.0.1"}, "needs --sasl-username"),
        (OAUTH | {"oauth_command": "echo 'hunter2"}, "a program and its arguments"),
        (OAUTH | {"oauth_command": "x", "oauth_extensions": "a=b,c"}, "NAME=VALUE"),
        (CLIENT | {"oauth_token_url": "127.0.0.1/token"}, "must be an http or https URL"),
        (CLIENT | {"oauth_token_url": "http://127.0.0.1:x"}, "must be an http or https URL"),
        (CLIENT | {"oauth_token_url": "http://ana:hunter2@127.0.0.1"}, "without a password"),
    ],
)
def test_settings_that_cannot_work_are_refused_by_name(settings, message):
    with pytest.raises(UserError, match=message) as refusal:
        Connection(**settings)
    assert "hunter2" not in str(refusal.value)


def test_a_token_is_shared_renewed_and_used_for_as_long_as_it_lasts(issuer, monkeypatch, caplog):
    def token_after(seconds):
        monkeypatch.setattr(oauth, "time", SimpleNamespace(time=lambda: time.time() + seconds))
        return connection.tokens.token()

    connection = Connection(**CLIENT, oauth_token_url=issuer.url)
    assert [token_after(0), token_after(1700)] == issuer.issued * 2
    issuer.answer = 503, ""
    assert token_after(1900) == token_after(3500) == issuer.issued[0]
    assert caplog.text.count("cannot renew the token") == 1
    with pytest.raises(KafkaUnavailable, match="answered 503"):
        token_after(3700)
    issuer.answer = 200, '{"access_token": "opaque", "expires_in": "60"}'
    assert token_after(3800) == "opaque"
    shown = [connection, connection.client_options(), connection.librdkafka_config()]
    assert not [each for each in ("hunter2", "opaque") if each in str(shown) + caplog.text]


@pytest.mark.parametrize(
    ("answer", "kind", "message"),
    [
        (None, UserError, "answered 401 invalid_client"),
        ((307, "hunter2"), UserError, "answered 307"),
        ((429, "hunter2"), KafkaUnavailable, "answered 429"),
        ((200, '{"token": "hunter2"}'), UserError, "neither a token nor JSON"),
        ((200, '{"access_token": "hunter2\\u0001a=b"}'), UserError, "neither a token nor JSON"),
        ((200, "hunter2" * 10_000), UserError, "neither a token nor JSON"),
        ((200, '{"access_token": "hunter2", "expires_in": 0}'), KafkaUnavailable, "has expired"),
    ],
    ids=range(7),
)
def test_an_endpoints_failure_is_named_without_its_words(issuer, answer, kind, message):
    issuer.secret, issuer.answer = "another", answer
    with pytest.raises(UserError, match=message) as failure:
        Connection(**CLIENT, oauth_token_url=issuer.url).librdkafka_config()
    assert (failure.type, issuer.requests) == (kind, 1)
    assert "hunter2" not in str(failure.value)


def test_an_absent_endpoint_is_waited_for():
    with pytest.raises(KafkaUnavailable, match=r"token endpoint at 127\.0\.0\.1.* does not answer"):
        Connection(**CLIENT, oauth_token_url=f"http://127.0.0.1:{free_port()}").tokens.token()


def test_a_commands_token_lasts_as_long_as_it_claims():
    token = web_token("ana", 5000)
    assert printing(f"print({token!r})").current() == (
        token,
        pytest.approx(time.time() + 5000, abs=100),
    )
    assert printing("print('opaque')").current().expires_at <= time.time() + 120


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("raise SystemExit('hunter2')", "ended with status 1"),
        ("print('no hunter2')", "neither a token nor JSON"),
        ("pass", "neither a token nor JSON"),
        ("import signal; signal.pause()", "did not end"),
    ],
)
def test_a_commands_failure_is_named_without_its_words(code, message, monkeypatch):
    monkeypatch.setattr(oauth, "FETCH_S", 0.2 if "pause" in code else 60)
    with pytest.raises(UserError, match=message) as failure:
        printing(code).token()
    assert "hunter2" not in str(failure.value)
