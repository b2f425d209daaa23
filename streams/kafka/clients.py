"""kafka-python's admin client, opened so that every failure is one plain sentence."""

import socket
import ssl
import struct
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from queue import SimpleQueue
from typing import Any, TypeVar

from kafka import KafkaAdminClient, errors
from kafka.net.manager import KafkaConnectionManager
from kafka.net.selector import NetworkSelector
from kafka.protocol.schemas.fields.struct import StructField

from streams.errors import UserError
from streams.kafka.connection import Connection

T = TypeVar("T")

CONNECT_SECONDS = 10

# The one request that a broker answers before sign-in: size, API 18, version 0, id, no client id.
_CORRELATION = b"slot"
_API_VERSIONS = struct.pack(">ihh4sh", 10, 18, 0, _CORRELATION, -1)

_SILENCE = (
    errors.KafkaTimeoutError,
    errors.KafkaConnectionError,
    errors.NodeNotReadyError,
    # What a TLS listener's answer looks like to a client that does not expect one.
    errors.KafkaProtocolError,
)


def _in_turns(function: Callable[..., T]) -> Callable[..., T]:
    lock = threading.RLock()

    def locked(*arguments: Any, **options: Any) -> T:
        with lock:
            return function(*arguments, **options)

    return locked


# kafka-python writes each decoder when it first needs it. Two threads that do so at once can leave
# it a broken one for good, and a worker that never joins its groups.
StructField.compiled_decode_from = _in_turns(StructField.compiled_decode_from)


class KafkaUnavailable(UserError):
    """The cluster did not answer. Unlike a refusal, this may pass."""


def aside(work: Callable[..., T], *arguments: Any) -> Future[T]:
    """On a daemon thread, so that neither the caller nor an exit has to wait for Kafka."""
    outcome: Future[T] = Future()
    outcome.set_running_or_notify_cancel()

    def run() -> None:
        try:
            outcome.set_result(work(*arguments))
        except Exception as error:
            outcome.set_exception(error)

    threading.Thread(target=run, name="slotwise-call", daemon=True).start()
    return outcome


def open_admin(connection: Connection) -> Any:
    reached = reach(connection)
    with plain_errors(connection):
        if connection.sasl_mechanism:
            _sign_in(reached)
        return KafkaAdminClient(
            **reached.client_options(),
            client_id="slotwise",
            bootstrap_timeout_ms=CONNECT_SECONDS * 1000,
            reconnect_backoff_max_ms=1000,
        )


@contextmanager
def plain_errors(connection: Connection) -> Iterator[None]:
    """Turn what kafka-python raises into a UserError that says what to do."""
    where = f"Kafka at {connection.broker}"
    try:
        yield
    except (errors.SaslAuthenticationFailedError, errors.UnsupportedSaslMechanismError):
        if connection.tokens:
            raise UserError(
                f"{where} refused the token: check that its listener takes OAUTHBEARER, and the "
                "token's issuer, audience and scope"
            ) from None
        raise UserError(
            f"{where} refused the user {connection.sasl_username!r} with "
            f"{connection.sasl_mechanism}: check the name, password and mechanism"
        ) from None
    except errors.AuthorizationError as error:
        raise UserError(f"{where} denied access, check its ACLs: {_first_line(error)}") from None
    except _SILENCE:
        # The settings fit, or the client would not have been opened.
        raise KafkaUnavailable(f"{where} does not answer: check that it is running") from None
    except errors.KafkaError as error:
        kind = KafkaUnavailable if error.retriable else UserError
        raise kind(f"{where}: {_first_line(error)}") from None


def reach(connection: Connection) -> Connection:
    """The same settings with the first address to answer. Otherwise raises the likeliest cause.

    kafka-python would try one address at a time, wait long on a silent one, and name no cause.
    """
    context, addresses = connection.ssl_context(), connection.addresses()
    outcomes: SimpleQueue[tuple[int, UserError | None]] = SimpleQueue()

    def greet(place: int) -> None:
        outcomes.put((place, _greet(connection, *addresses[place], context)))

    for place in range(len(addresses)):
        threading.Thread(target=greet, args=(place,), daemon=True).start()
    failures = []
    for _ in addresses:
        place, failure = outcomes.get()
        if failure is None:
            return replace(connection, broker=connection.bootstrap_servers[place])
        failures.append(failure)
    raise min(failures, key=lambda failure: isinstance(failure, KafkaUnavailable))


def _greet(
    connection: Connection, host: str, port: int, context: ssl.SSLContext | None
) -> UserError | None:
    """What is wrong with an address. A hung broker accepts connections, so it must answer too."""
    stage = "connecting"
    try:
        with ExitStack() as stack:
            link = stack.enter_context(socket.create_connection((host, port), CONNECT_SECONDS))
            if context is not None:
                stage = "securing"
                link = stack.enter_context(context.wrap_socket(link, server_hostname=host))
            stage = "asking"
            link.sendall(_API_VERSIONS)
            with link.makefile("rb") as answer:
                return None if answer.read(8)[4:] == _CORRELATION else _misfit(connection)
    except ssl.SSLCertVerificationError as error:
        return UserError(
            f"the certificate of {host}:{port} is not trusted ({error.verify_message}): "
            "check --tls-ca-file and the host name"
        )
    except (OSError, UnicodeError) as error:
        if stage == "connecting":
            cause = getattr(error, "strerror", None) or error
            return KafkaUnavailable(
                f"no Kafka broker at {connection.broker} ({cause}): "
                "start one with `slotwise kafka`, or set --broker"
            )
        if isinstance(error, TimeoutError):
            return KafkaUnavailable(
                f"{host}:{port} accepts connections, but has not answered for {CONNECT_SECONDS} s: "
                "check that it is a broker and is not hung, or name others too in --broker"
            )
        if stage == "securing":
            return KafkaUnavailable(f"{host}:{port} broke off: is it a TLS listener?")
        return _misfit(connection)


def _misfit(connection: Connection) -> KafkaUnavailable:
    return KafkaUnavailable(
        f"Kafka at {connection.broker} does not answer over {connection.security_protocol}: check "
        "that it is running, and that the TLS and SASL options fit its listener"
    )


def _sign_in(connection: Connection) -> None:
    """Try the credentials once. kafka-python's clients retry a refusal until they time out."""
    loop = NetworkSelector()
    network = KafkaConnectionManager(loop, **connection.client_options())

    async def connect() -> None:
        node = network.cluster.bootstrap_brokers()[0].node_id
        link = network.get_connection(node, CONNECT_SECONDS * 1000, refresh_metadata_on_err=False)
        try:
            await link
        except errors.KafkaConnectionError:
            # A broker hangs up as it refuses, and the refusal is lost if both arrive together.
            if link.broker_version_data is not None:
                raise errors.SaslAuthenticationFailedError from None
            raise

    try:
        network.run(connect)
    finally:
        network.close()
        loop.close()


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0][:300]
