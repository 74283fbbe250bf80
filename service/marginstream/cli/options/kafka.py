"""The flags that say where Kafka is and how to sign in, for every command that talks to it."""

import os
import re
import ssl
from pathlib import Path
from typing import Annotated, Any, Literal

import typer

from marginstream.cli.options.settings import setting
from marginstream.errors import InputError
from marginstream.formats.text import decode
from marginstream.kafka.cluster import Cluster, Security

Protocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]


def _kafka(name: str, text: str, **options: Any) -> Any:
    return setting(name, text, rich_help_panel="Kafka", **options)


def _file(name: str, text: str) -> Any:
    return _kafka(name, text, exists=True, dir_okay=False)


def _cluster(
    bootstrap: Annotated[str, _kafka("bootstrap", "HOST:PORT of brokers, with commas between.")] = "127.0.0.1:9092",
    topic_prefix: Annotated[str, _kafka("topic-prefix", "Of topics, the group and transactional ids.")] = "margin.",
    security_protocol: Annotated[
        Protocol, _kafka("security-protocol", "How to connect.", case_sensitive=False)
    ] = "PLAINTEXT",
    tls_ca_file: Annotated[Path | None, _file("tls-ca-file", "Authorities to trust, in place of the system's.")] = None,
    tls_cert_file: Annotated[Path | None, _file("tls-cert-file", "The client's certificate, for mutual TLS.")] = None,
    tls_key_file: Annotated[
        Path | None, _file("tls-key-file", "Its key; any password is in MARGINSTREAM_TLS_KEY_PASSWORD.")
    ] = None,
    sasl_mechanism: Annotated[
        Mechanism, _kafka("sasl-mechanism", "With SASL_SSL or SASL_PLAINTEXT.", case_sensitive=False)
    ] = "SCRAM-SHA-512",
    sasl_username: Annotated[str | None, _kafka("sasl-username", "With SASL_SSL or SASL_PLAINTEXT.")] = None,
    sasl_password_file: Annotated[
        Path | None, _file("sasl-password-file", "Holds the password; or set MARGINSTREAM_SASL_PASSWORD.")
    ] = None,
) -> Cluster:
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,200}", topic_prefix):
        raise typer.BadParameter("use letters, digits, '.', '_' and '-' only", param_hint="--topic-prefix")
    if not all(map(_is_address, bootstrap.split(","))):
        raise typer.BadParameter("write HOST:PORT, with commas between several", param_hint="--bootstrap")
    password = _password(sasl_password_file)
    uses_tls, uses_sasl = "SSL" in security_protocol, "SASL" in security_protocol
    if uses_sasl and not (sasl_username and password):
        raise typer.BadParameter("SASL needs --sasl-username, and --sasl-password-file or MARGINSTREAM_SASL_PASSWORD")
    if (sasl_username and not uses_sasl) or ((tls_ca_file or tls_cert_file) and not uses_tls):
        raise typer.BadParameter(f"{security_protocol} would not use the credentials", param_hint="--security-protocol")
    if tls_key_file and not tls_cert_file:
        raise typer.BadParameter("needs --tls-cert-file", param_hint="--tls-key-file")
    tls = _tls(tls_ca_file, tls_cert_file, tls_key_file) if uses_tls else None
    security = Security(security_protocol, tls, sasl_mechanism, sasl_username, password)
    return Cluster(bootstrap, topic_prefix, security)


KafkaFlags = Annotated[Cluster, _cluster]


def _is_address(text: str) -> bool:
    address = re.fullmatch(r"\s*(?:(?:[\w-]{1,63}\.?)++|\[[\w:.]+\])(?::(\d{1,5}))?\s*", text, re.ASCII)
    return address is not None and int(address[1] or 0) < 2**16


def _password(file: Path | None) -> str:
    """Reads the password, without the line end that an editor or `echo` leaves after it."""
    stored = file.read_bytes() if file else os.fsencode(os.environ.get("MARGINSTREAM_SASL_PASSWORD", ""))
    try:
        return decode(stored).rstrip("\r\n")
    except UnicodeError:
        raise InputError("the password is not UTF-8 text", str(file or "MARGINSTREAM_SASL_PASSWORD")) from None


def _tls(ca_file: Path | None, cert_file: Path | None, key_file: Path | None) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except ssl.SSLError:
        raise InputError("holds no certificate in PEM form", str(ca_file)) from None
    try:
        if cert_file:
            context.load_cert_chain(cert_file, key_file, lambda: os.environ.get("MARGINSTREAM_TLS_KEY_PASSWORD", ""))
    except ssl.SSLError:
        cause = "is not a PEM certificate that goes with the key, or MARGINSTREAM_TLS_KEY_PASSWORD is wrong"
        raise InputError(cause, str(cert_file)) from None
    return context
