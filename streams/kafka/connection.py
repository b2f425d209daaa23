"""Where a Kafka cluster is and how to sign in to it.

A Connection is checked when it is made, so a wrong combination of settings fails before any
socket opens. The password is never an argument of a command and never part of a repr.
"""

import logging
import os
import re
import ssl
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from streams.errors import UserError

if TYPE_CHECKING:
    from streams.kafka.oauth import Tokens

DEFAULT_BROKER = "127.0.0.1:9092"
OAUTH = "OAUTHBEARER"
SASL_MECHANISMS = ("PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512", OAUTH)
PASSWORD_VARIABLE = "SLOTWISE_SASL_PASSWORD"
KEY_PASSWORD_VARIABLE = "SLOTWISE_TLS_KEY_PASSWORD"

_ADDRESS = re.compile(r"(?:\[(?P<v6>[0-9A-Fa-f:.]+)\]|(?P<host>[\w.-]+))(?::(?P<port>\d{1,5}))?")
_EXTENSION = re.compile(r"(?!auth=)([A-Za-z]+)=([!-~]+)")  # RFC 7628
# At debug level these log every request, and a SASL request holds the password or the token.
_WIRE_LOGGERS = ("kafka.protocol.parser", "kafka.net.connection")


class Secret(str):
    """A password that hides in a repr: kafka-python logs its whole configuration at debug level."""

    def __repr__(self) -> str:
        return "'<hidden>'"


@dataclass(frozen=True)
class Connection:
    """Bootstrap addresses (`HOST:PORT`, separated by commas) and security settings."""

    broker: str = DEFAULT_BROKER
    tls: bool = False
    tls_ca_file: str | Path | None = None
    tls_cert_file: str | Path | None = None
    tls_key_file: str | Path | None = None
    sasl_mechanism: str | None = None
    sasl_username: str | None = None
    sasl_password_file: str | Path | None = None
    sasl_password: str | None = field(default=None, repr=False)
    oauth_token_url: str | None = field(default=None, repr=False)
    oauth_scope: str | None = None
    oauth_command: str | None = field(default=None, repr=False)
    oauth_extensions: str | None = None
    tokens: "Tokens | None" = field(default=None, repr=False, compare=False)
    """Made from the above. A copy with other addresses shares it."""

    def __post_init__(self) -> None:
        self.addresses()
        if self.tls_key_file and not self.tls_cert_file:
            raise UserError("--tls-key-file needs --tls-cert-file")
        # Naming a certificate must never lead to a connection in the clear.
        if self.tls_ca_file or self.tls_cert_file:
            object.__setattr__(self, "tls", True)
        account = (self.sasl_username, self.sasl_password, self.sasl_password_file)
        oauth = (self.oauth_token_url, self.oauth_scope, self.oauth_command, self.oauth_extensions)
        if self.sasl_mechanism or any(account) or any(oauth):
            object.__setattr__(self, "sasl_mechanism", self._checked_mechanism(any(oauth)))
            if not self.oauth_command:
                object.__setattr__(self, "sasl_password", self._find_password())
            if self.sasl_mechanism == OAUTH and self.tokens is None:
                object.__setattr__(self, "tokens", self._new_tokens())
            for name in _WIRE_LOGGERS:
                logging.getLogger(name).addFilter(_above_debug)

    @property
    def secrets(self) -> list[str]:
        """What a log is to blank out."""
        return list(filter(None, [self.sasl_password, os.environ.get(KEY_PASSWORD_VARIABLE)]))

    def addresses(self) -> list[tuple[str, int]]:
        found = []
        for address in self.broker.split(","):
            match = _ADDRESS.fullmatch(address.strip())
            if match is None or not 0 < (port := int(match["port"] or 9092)) < 65536:
                # An address with an @ may hold a password.
                shown = address.rpartition("@")[2]
                raise UserError(f"--broker must be HOST:PORT and nothing more, got {shown!r}")
            found.append((match["v6"] or match["host"], port))
        return found

    @property
    def bootstrap_servers(self) -> list[str]:
        return [address_of(*each) for each in self.addresses()]

    @property
    def security_protocol(self) -> str:
        if self.sasl_mechanism:
            return "SASL_SSL" if self.tls else "SASL_PLAINTEXT"
        return "SSL" if self.tls else "PLAINTEXT"

    def ssl_context(self) -> ssl.SSLContext | None:
        """A context that verifies the broker's certificate and name, or None without TLS."""
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.tls_ca_file)
        except OSError as error:
            raise UserError(f"--tls-ca-file {self.tls_ca_file}: {error.strerror}") from None
        if self.tls_cert_file:
            # Without a callback, OpenSSL would prompt on the terminal for an encrypted key.
            def key_password() -> str:
                return os.environ.get(KEY_PASSWORD_VARIABLE, "")

            try:
                context.load_cert_chain(self.tls_cert_file, self.tls_key_file, key_password)
            except OSError as error:
                raise UserError(
                    f"cannot load --tls-cert-file {self.tls_cert_file} and its key: "
                    f"{error.strerror} (an encrypted key needs {KEY_PASSWORD_VARIABLE})"
                ) from None
        return context

    def client_options(self) -> dict[str, Any]:
        """Keyword arguments that kafka-python's clients accept."""
        options: dict[str, Any] = {
            "bootstrap_servers": self.bootstrap_servers,
            "security_protocol": self.security_protocol,
            "ssl_context": self.ssl_context(),
        }
        if self.sasl_mechanism:
            options["sasl_mechanism"] = self.sasl_mechanism
        if self.tokens:
            options["sasl_oauth_token_provider"] = self.tokens
        elif self.sasl_mechanism:
            options["sasl_plain_username"] = self.sasl_username
            options["sasl_plain_password"] = self.sasl_password
        return options

    def librdkafka_config(self) -> dict[str, Any]:
        """What every client of confluent-kafka starts from: addresses, security, reconnecting."""
        config: dict[str, Any] = {
            "bootstrap.servers": ",".join(self.bootstrap_servers),
            "security.protocol": self.security_protocol,
            "client.id": "slotwise",
            "allow.auto.create.topics": False,
            "enable.metrics.push": False,
            "socket.nagle.disable": True,
            "socket.keepalive.enable": True,
            # A hung broker accepts connections and then says nothing.
            "socket.connection.setup.timeout.ms": 3000,
            "reconnect.backoff.max.ms": 1000,
        }
        if self.tls:
            config |= self._librdkafka_tls()
        if self.sasl_mechanism:
            config["sasl.mechanism"] = self.sasl_mechanism
        if self.tokens:
            self.tokens.current()  # A client that got none would not say why.
            config["oauth_cb"] = self.tokens.for_librdkafka
        elif self.sasl_mechanism:
            config["sasl.username"] = self.sasl_username
            config["sasl.password"] = self.sasl_password
        return config

    def _librdkafka_tls(self) -> dict[str, Any]:
        self.ssl_context()  # Its errors name the option whose file is wrong.
        config: dict[str, Any] = {"ssl.endpoint.identification.algorithm": "https"}
        if self.tls_ca_file:
            config["ssl.ca.location"] = str(self.tls_ca_file)
        else:
            # librdkafka brings its own OpenSSL, which knows neither where this system keeps its
            # authorities nor SSL_CERT_FILE and SSL_CERT_DIR.
            system = ssl.get_default_verify_paths()
            if system.cafile:
                config["ssl.ca.pem"] = Path(system.cafile).read_text("ascii", "ignore")
            if system.capath:
                config["ssl.ca.location"] = system.capath
        if self.tls_cert_file:
            config["ssl.certificate.location"] = str(self.tls_cert_file)
            config["ssl.key.location"] = str(self.tls_key_file or self.tls_cert_file)
            if password := os.environ.get(KEY_PASSWORD_VARIABLE):
                config["ssl.key.password"] = Secret(password)
        return config

    def _checked_mechanism(self, has_oauth_options: bool) -> str:
        mechanism = (self.sasl_mechanism or "").upper()
        if has_oauth_options and mechanism != OAUTH:
            raise UserError(f"the --oauth-* options need --sasl-mechanism {OAUTH}")
        if mechanism == OAUTH and bool(self.oauth_token_url) == bool(self.oauth_command):
            raise UserError(f"{OAUTH} needs either --oauth-token-url or --oauth-command")
        if mechanism not in SASL_MECHANISMS:
            got = repr(self.sasl_mechanism) if self.sasl_mechanism else "none"
            choices = ", ".join(SASL_MECHANISMS)
            raise UserError(f"--sasl-mechanism must be one of {choices}, got {got}")
        if not self.sasl_username and not self.oauth_command:
            raise UserError("--sasl-mechanism needs --sasl-username")
        return mechanism

    def _new_tokens(self) -> "Tokens":
        from streams.kafka.oauth import ClientCredentials, Command, Tokens  # It imports a client.

        extensions = {}
        for pair in self.oauth_extensions.split(",") if self.oauth_extensions else ():
            if not (match := _EXTENSION.fullmatch(pair.strip())):
                raise UserError("--oauth-extensions must be NAME=VALUE pairs, separated by commas")
            extensions[match[1]] = match[2]
        if self.oauth_command:
            return Tokens(Command(self.oauth_command), extensions)
        assert self.oauth_token_url and self.sasl_username and self.sasl_password
        self.ssl_context()  # Its errors name the option whose file is wrong.
        client = self.sasl_username, self.sasl_password, self.oauth_scope
        endpoint = ClientCredentials(self.oauth_token_url, *client, self.tls_ca_file)
        return Tokens(endpoint, extensions)

    def _find_password(self) -> Secret:
        password = self.sasl_password
        if not password and self.sasl_password_file:
            password = _read_password(Path(self.sasl_password_file))
        password = password or os.environ.get(PASSWORD_VARIABLE)
        if not password:
            raise UserError(
                f"SASL needs a password: set {PASSWORD_VARIABLE} or --sasl-password-file"
            )
        return Secret(password)


def address_of(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _read_password(path: Path) -> str:
    try:
        password = path.read_text(encoding="utf-8-sig").rstrip("\r\n")
    except OSError as error:
        raise UserError(f"--sasl-password-file {path}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise UserError(f"--sasl-password-file {path}: not UTF-8 text") from None
    if not password:
        raise UserError(f"--sasl-password-file {path}: the file is empty")
    return password


def _above_debug(record: logging.LogRecord) -> bool:
    return record.levelno > logging.DEBUG
