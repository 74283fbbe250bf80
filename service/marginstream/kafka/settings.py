"""Checks the settings that say where Kafka is and how to sign in. The commands and the Python client share them."""

import inspect
import os
import re
import ssl
from pathlib import Path
from typing import Any, Literal, get_args

from marginstream.errors import InputError
from marginstream.formats.text import decode
from marginstream.kafka.cluster import Cluster, Security

Protocol = Literal["PLAINTEXT", "SSL", "SASL_PLAINTEXT", "SASL_SSL"]
Mechanism = Literal["PLAIN", "SCRAM-SHA-256", "SCRAM-SHA-512"]

DEFAULT_BOOTSTRAP, DEFAULT_PREFIX = "127.0.0.1:9092", "margin."
DEFAULT_PROTOCOL: Protocol = "PLAINTEXT"
DEFAULT_MECHANISM: Mechanism = "SCRAM-SHA-512"


def cluster_of(
    *,
    bootstrap: str = DEFAULT_BOOTSTRAP,
    topic_prefix: str = DEFAULT_PREFIX,
    security_protocol: str = DEFAULT_PROTOCOL,
    tls_ca_file: Path | None = None,
    tls_cert_file: Path | None = None,
    tls_key_file: Path | None = None,
    sasl_mechanism: str = DEFAULT_MECHANISM,
    sasl_username: str | None = None,
    sasl_password_file: Path | None = None,
) -> Cluster:
    """Raises InputError, which names a file if its content is wrong, or else any flag that is."""
    security_protocol = _choice(security_protocol, get_args(Protocol), "--security-protocol")
    sasl_mechanism = _choice(sasl_mechanism, get_args(Mechanism), "--sasl-mechanism")
    if not re.fullmatch(r"[A-Za-z0-9._-]{0,200}", topic_prefix):
        raise InputError("use letters, digits, '.', '_' and '-' only", field="--topic-prefix")
    if not all(map(_is_address, bootstrap.split(","))):
        raise InputError("write HOST:PORT, with commas between several", field="--bootstrap")
    password = _password(sasl_password_file)
    uses_tls, uses_sasl = "SSL" in security_protocol, "SASL" in security_protocol
    if uses_sasl and not (sasl_username and password):
        raise InputError("SASL needs --sasl-username, and --sasl-password-file or MARGINSTREAM_SASL_PASSWORD")
    if (sasl_username and not uses_sasl) or ((tls_ca_file or tls_cert_file) and not uses_tls):
        raise InputError(f"{security_protocol} would not use the credentials", field="--security-protocol")
    if tls_key_file and not tls_cert_file:
        raise InputError("needs --tls-cert-file", field="--tls-key-file")
    tls = _tls(tls_ca_file, tls_cert_file, tls_key_file) if uses_tls else None
    security = Security(security_protocol, tls, sasl_mechanism, sasl_username, password)
    return Cluster(bootstrap, topic_prefix, security)


def cluster_from_environment(**given: str | Path | None) -> Cluster:
    """Takes `cluster_of`'s settings. One that is not given comes from its variable, as a command's flag does."""
    variables = {name: f"MARGINSTREAM_{name.upper()}" for name in inspect.signature(cluster_of).parameters}
    settings: dict[str, Any] = {name: os.environ[one] for name, one in variables.items() if os.environ.get(one)}
    settings |= {name: value for name, value in given.items() if value is not None}
    files = {name: Path(value) for name, value in settings.items() if name in variables and name.endswith("_file")}
    for file in files.values():
        if file.is_dir() or not os.access(file, os.R_OK):
            raise InputError("is not a file that can be read", str(file))
    settings |= files
    return cluster_of(**settings)


def _choice(text: str, choices: tuple[str, ...], flag: str) -> str:
    if text.upper() not in choices:
        raise InputError(f"must be one of {', '.join(choices)}", field=flag)
    return text.upper()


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
