"""The options of every command that talks to Kafka, declared once.

A command decorated with `kafka_options` takes `connection: Connection` and `topics: Topics`. On
the command line those two parameters become the options of `_read`.
"""

import inspect
from pathlib import Path
from typing import Annotated

from slotwise.cli.options import option_group, panel
from streams.kafka.connection import DEFAULT_BROKER, PASSWORD_VARIABLE, SASL_MECHANISMS, Connection
from streams.kafka.topics import DEFAULT_PREFIX, Topics

_kafka, _security = panel("Kafka"), panel("Kafka security")
Prefix = Annotated[str, _kafka("The market: what its topics' names start with.", metavar="NAME")]


def _read(
    *,
    broker: Annotated[
        str, _kafka("Bootstrap addresses, separated by commas.", metavar="HOST:PORT")
    ] = DEFAULT_BROKER,
    prefix: Prefix = DEFAULT_PREFIX,
    tls: Annotated[bool, _security("Encrypt. Any --tls-* file implies it.", "--tls")] = False,
    tls_ca_file: Annotated[
        Path | None, _security("Authorities to trust (PEM), in place of the system's.")
    ] = None,
    tls_cert_file: Annotated[Path | None, _security("A client certificate (PEM).")] = None,
    tls_key_file: Annotated[Path | None, _security("The certificate's key (PEM).")] = None,
    sasl_mechanism: Annotated[
        str | None, _security(f"One of {', '.join(SASL_MECHANISMS)}.", metavar="NAME")
    ] = None,
    sasl_username: Annotated[
        str | None, _security("The SASL user, or OAuth client.", metavar="NAME")
    ] = None,
    sasl_password_file: Annotated[
        Path | None, _security(f"A file with its password or secret. Or set {PASSWORD_VARIABLE}.")
    ] = None,
    oauth_token_url: Annotated[
        str | None, _security("Where OAUTHBEARER trades those for tokens.", metavar="URL")
    ] = None,
    oauth_scope: Annotated[str | None, _security("What to ask for there.", metavar="SCOPE")] = None,
    oauth_command: Annotated[
        str | None, _security("Or a command that prints a token.", metavar="COMMAND")
    ] = None,
    oauth_extensions: Annotated[
        str | None, _security("Sent to the broker with the token.", metavar="NAME=VALUE,...")
    ] = None,
) -> dict[str, object]:
    connection = Connection(
        broker,
        tls=tls,
        tls_ca_file=tls_ca_file,
        tls_cert_file=tls_cert_file,
        tls_key_file=tls_key_file,
        sasl_mechanism=sasl_mechanism,
        sasl_username=sasl_username,
        sasl_password_file=sasl_password_file,
        oauth_token_url=oauth_token_url,
        oauth_scope=oauth_scope,
        oauth_command=oauth_command,
        oauth_extensions=oauth_extensions,
    )
    return {"connection": connection, "topics": Topics(prefix)}


kafka_options = option_group(
    _read, ("connection", "topics"), inspect.signature(_read).parameters.values()
)
