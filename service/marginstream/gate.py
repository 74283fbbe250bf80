"""An asyncio client that asks the workers whether an order may go to the exchange, and tells them what became of it."""

import asyncio
import logging
import math
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal, Self

import msgspec
from aiokafka.errors import KafkaError
from msgspec.structs import replace

from marginstream.errors import InputError
from marginstream.kafka.backoff import Backoff
from marginstream.kafka.errors import FatalError, describe
from marginstream.kafka.order_connection import OrderConnection
from marginstream.kafka.settings import cluster_from_environment
from marginstream.messages import (
    AccountId,
    Amount,
    Change,
    Decision,
    Order,
    OrderEnd,
    OrderReason,
    Refusal,
    Trade,
    decode_change,
    decode_decision,
    encode,
)

log = logging.getLogger(__name__)

# How long Kafka may take to store a message that needs no decision, and a gate that closes to withdraw its requests.
DELIVERY_TIMEOUT_S = 10


@dataclass(frozen=True)
class Answer:
    """It is true only if the order may go to the exchange. `decision` is the worker's, if one came."""

    reason: OrderReason | Literal["no_decision", "invalid"] | None
    detail: str | None = None
    decision: Decision | None = None

    @property
    def accepted(self) -> bool:
        return self.reason is None

    def __bool__(self) -> bool:
        return self.accepted


class Gate:
    """Use it in `async with`, and share it among the tasks of one event loop.

    `timeout` is the number of seconds that a check may take. The other keywords are the commands' Kafka flags, such as
    `bootstrap` and `topic_prefix`, and they have the same environment variables and defaults.
    """

    def __init__(self, *, timeout: float = 2, **kafka: str | Path | None) -> None:
        if not 0 < timeout < math.inf:
            raise InputError("must be a number of seconds above 0", field="timeout")
        self.timeout = timeout
        self._cluster = cluster_from_environment(**kafka)
        self._connection = OrderConnection(self._cluster, self._take)
        self._is_open = False
        # The checks that wait, by request id. Each of this gate's ids starts with its name.
        self._name = ""
        self._request_count = 0
        self._waiting: dict[str, asyncio.Future[Decision]] = {}
        self._withdrawals: set[asyncio.Task[None]] = set()

    async def __aenter__(self) -> Self:
        if self._is_open:
            raise RuntimeError("the gate is open already")
        # It is chosen here, since a gate may have been made before its process forked.
        self._name = uuid.uuid4().hex[:16]
        self._connection = OrderConnection(self._cluster, self._take)
        with self._connection_errors():
            await self._connection.open()
        self._is_open = True
        return self

    async def __aexit__(self, *_: object) -> None:
        """Lets the checks that wait finish, and the withdrawals reach Kafka."""
        self._is_open = False
        try:
            with suppress(TimeoutError):
                async with asyncio.timeout(self.timeout + DELIVERY_TIMEOUT_S):
                    while self._waiting or self._withdrawals:  # noqa: ASYNC110
                        await asyncio.sleep(0.01)
        finally:
            for task in self._withdrawals:
                log.warning("order %s may stay reserved, since Kafka did not take its withdrawal", task.get_name())
                task.cancel()
            await self._connection.close()

    async def check(self, order: Order) -> Answer:
        """Asks for a new order or an amendment. Whatever goes wrong, the answer is a refusal.

        If no decision comes, or the caller is cancelled, the request is withdrawn so that it reserves nothing.
        """
        if not self._is_open:
            return Answer("no_decision", "the gate is not open: use it in `async with`")
        self._request_count += 1
        request_id = f"{self._name}-{self._request_count}"
        try:
            if not isinstance(order, Order) or order.placed:
                raise InputError("`check` takes an `Order` that has not been placed")
            key, payload = _keyed(order := replace(order, request_id=request_id))
        except (InputError, ValueError) as error:
            return Answer("invalid", str(error))

        decided = self._waiting[request_id] = asyncio.get_running_loop().create_future()
        must_withdraw = False
        try:
            async with asyncio.timeout(self.timeout):
                delivery = await self._connection.queue(key, payload)
                must_withdraw = True
                await delivery
                decision = await decided
            must_withdraw = False
        except Exception as error:
            return Answer("no_decision", describe(error))
        finally:
            del self._waiting[request_id]
            if must_withdraw:
                self._withdraw_soon(_withdrawal(order))
        if decision.accepted and not decision.ended:
            return Answer(None, None, decision)
        detail = "the order has ended, filled or been withdrawn" if decision.accepted else decision.detail
        return Answer(decision.reason or "ended", detail, decision)

    async def placed(self, order: Order) -> None:
        """Says that the order is at the exchange. This confirms an amendment, or counts an unchecked order."""
        await self._send(replace(order, placed=True))

    async def fill(
        self, order: Order, id: str, quantity: int, *, time: datetime, price: Amount | None = None, **fields: Any
    ) -> None:
        """Sends a trade that fills the order. `fields` are any others of a trade, such as `fee` and `revision`."""
        if quantity * order.quantity < 0:
            raise InputError("must have the sign of the order's quantity", field="quantity")
        terms = {"instrument": order.instrument, "gross": order.gross, **_account_of(order), **fields}
        await self._send(Trade(id=id, order_id=order.id, time=time, quantity=quantity, price=price, **terms))

    async def end(self, order: Order, *, filled: int, time: datetime | None = None) -> None:
        """Says that the order is filled, cancelled, expired or rejected. `filled` is the signed total that did fill."""
        await self._send(OrderEnd(id=order.id, filled=filled, time=time or datetime.now(UTC), **_account_of(order)))

    async def withdraw(self, answer: Answer) -> None:
        """Releases what one check reserved, as when the exchange rejects an amendment. It never ends the original."""
        if answer.decision is not None:
            await self._send(_withdrawal(answer.decision))

    async def _send(self, change: Change) -> None:
        """Returns once Kafka has the change. After a ConnectionError it may or may not, so send it again."""
        key, payload = _keyed(change)
        with self._connection_errors():
            async with asyncio.timeout(DELIVERY_TIMEOUT_S):
                await (await self._connection.queue(key, payload))

    def _withdraw_soon(self, withdrawal: OrderEnd) -> None:
        async def send() -> None:
            backoff = Backoff()
            while True:
                # There is no timeout, as the producer keeps trying, and copies would pile up in it during an outage.
                with suppress(KafkaError):
                    await (await self._connection.queue(*_keyed(withdrawal)))
                    return
                await backoff.wait()

        task = asyncio.create_task(send(), name=f"{withdrawal.id!r} of {withdrawal.account_id().key().decode()}")
        self._withdrawals.add(task)
        task.add_done_callback(self._withdrawals.discard)

    def _take(self, payload: bytes) -> None:
        # Every sender's decisions come here, so those of others are skipped without being decoded.
        if self._name.encode() in payload:
            with suppress(msgspec.DecodeError):
                decision = decode_decision(payload)
                if (decided := self._waiting.get(decision.request_id or "")) and not decided.done():
                    decided.set_result(decision)

    @contextmanager
    def _connection_errors(self) -> Iterator[None]:
        try:
            yield
        except (KafkaError, FatalError, TimeoutError) as error:
            raise ConnectionError(f"{self._cluster.bootstrap}: {describe(error)}") from error


def _keyed(change: Change) -> tuple[bytes, bytes]:
    """Reads the change back as a worker will, since the worker's reject would not reach the caller."""
    try:
        payload = encode(change)
        return decode_change(payload).account_id().key(), payload
    except (Refusal, TypeError, ValueError) as error:
        raise InputError(str(error)) from None


def _account_of(message: Order | Decision) -> dict[str, Any]:
    return {name: getattr(message, name) for name in AccountId._fields}


def _withdrawal(request: Order | Decision) -> OrderEnd:
    # A missing request id would make this an end of the whole order.
    assert request.request_id is not None
    return OrderEnd(id=request.id, withdraws=request.request_id, time=datetime.now(UTC), **_account_of(request))
