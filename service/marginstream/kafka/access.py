"""Says why Kafka will not let a client in, which aiokafka leaves at "Unable to bootstrap" or an error's number."""

import ssl
from collections.abc import Iterator
from typing import Any

from aiokafka import errors
from aiokafka.conn import collect_hosts, create_conn
from aiokafka.protocol.metadata import MetadataRequest

_RESOURCES = {
    errors.TopicAuthorizationFailedError: "the topic",
    errors.GroupAuthorizationFailedError: "the group",
    errors.TransactionalIdAuthorizationFailed: "the transactional id",
    errors.ClusterAuthorizationFailedError: "every topic",
}


class ExplainedError(errors.KafkaError):  # type: ignore[misc]
    """Its message is whole, and meant for a person."""

    def __str__(self) -> str:
        return str(self.args[0])


class AccessDeniedError(ExplainedError):
    """Only other credentials or another ACL will help."""


def denial(what: str) -> AccessDeniedError:
    return AccessDeniedError(f"Kafka denies {what}. Grant the missing ACL; docs/operations/security.md lists them")


def as_denial(error: BaseException) -> AccessDeniedError | None:
    for cause in _causes(error):
        if resource := _RESOURCES.get(type(cause)):
            names = [name for given in cause.args for name in ([given] if isinstance(given, str) else sorted(given))]
            return denial(f"access to {resource} {', '.join(names)}".rstrip())
    return None


async def why_unreachable(bootstrap_servers: list[str], **options: Any) -> ExplainedError | None:
    """Connects once more, this time keeping the errors. None if a broker now answers."""
    faults = []
    for host, port, _ in collect_hosts(bootstrap_servers, randomize=False):
        try:
            connection = await create_conn(host, port, **options)
            try:
                await connection.send(MetadataRequest([]))
            finally:
                connection.close()
        except (OSError, errors.KafkaError) as error:
            if refusal := _refusal(error, options["sasl_mechanism"]):
                return AccessDeniedError(refusal)
            faults.append(_fault(error, options["security_protocol"]))
        else:
            return None
    return ExplainedError("; ".join(dict.fromkeys(faults)))


def _refusal(error: BaseException, mechanism: str) -> str | None:
    for cause in _causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return (
                f"the broker's certificate is not trusted ({cause.verify_message.rstrip('.')}). "
                "Check --tls-ca-file, and the host name in --bootstrap"
            )
        if isinstance(cause, ssl.SSLError) and any(word in str(cause.reason) for word in ("CERTIFICATE", "UNKNOWN_CA")):
            return "the broker refused the client's certificate, or wants one. Check --tls-cert-file"
        if isinstance(cause, errors.SaslAuthenticationFailed):
            return f"the user name or password was refused. Check them, and that the user has a {mechanism} password"
        if isinstance(cause, errors.UnsupportedSaslMechanismError):
            return f"the broker does not offer the mechanism {mechanism}. Check --sasl-mechanism"
        if isinstance(cause, errors.IllegalSaslStateError):
            return "the broker does not use SASL on this port. Check --security-protocol"
    return None


def _fault(error: BaseException, protocol: str) -> str:
    if isinstance(error, TimeoutError):
        return "no answer in time. Is Kafka there, and is --security-protocol right?"
    if isinstance(error, errors.KafkaError | ssl.SSLError | ConnectionResetError):
        wants = ", and does it want --tls-cert-file" if "SSL" in protocol else ""
        return f"the broker closed the connection. Is --security-protocol {protocol} right for this port{wants}?"
    return f"cannot connect ({getattr(error, 'strerror', None) or error}). Is Kafka there?"


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    while error is not None:
        yield error
        error = error.__cause__
