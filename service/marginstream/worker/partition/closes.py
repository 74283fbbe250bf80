"""Gives a partition's book each close in turn, and finds the closing set if that is no longer in force."""

import asyncio
import logging
import time
from copy import copy
from typing import NamedTuple

from msgspec.structs import replace

from marginstream.book import Book
from marginstream.book.clearing_house import ClearingHouse
from marginstream.book.records import Closing
from marginstream.methods import Version
from marginstream.state import Saver
from marginstream.worker.feeds import Feeds

log = logging.getLogger(__name__)

SEARCH_AGAIN_S = 30


class _Search(NamedTuple):
    """A search of the parameter topic's history, for this close and while this set was in force."""

    closing: Closing
    in_force: Version
    task: asyncio.Task[Version | None]
    started_s: float


class Closes:
    def __init__(self, partition: int, book: Book, saver: Saver, feeds: Feeds) -> None:
        self._partition = partition
        self._book = book
        self._saver = saver
        self._feeds = feeds
        self._searches: dict[str, _Search] = {}

    def close(self) -> None:
        for search in self._searches.values():
            search.task.cancel()

    def find_closing_sets(self) -> None:
        """Starts the searches that are needed, and offers what they have found. It must run on the event loop."""
        for house in self._book.houses.values():
            closing, search = house.calls.closing, self._searches.get(house.name)
            if search and search.task.done() and (version := search.task.result()):
                house.calls.offer(version)
            if closing is None or house.version is None or not _is_in_the_past(house):
                if search:
                    self._searches.pop(house.name).task.cancel()
            elif search is None or search.closing is not closing or _is_worth_repeating(search, house.version):
                if search:
                    search.task.cancel()
                task = asyncio.create_task(self._search(copy(closing)))
                self._searches[house.name] = _Search(closing, house.version, task, time.monotonic())

    def take_next(self, last_arrival: int, complete_until: int) -> int | None:
        """Gives the book the next close, once it has taken all the input that arrived before that close.

        That is so if its last change arrived later, or if it had all the input at a time after the close was read. The
        two are kept apart, so that the broker's clock is never compared with the worker's.

        If there is a next close, whether or not it was given, this returns its arrival.
        """
        progress = self._saver.progress
        if (control := self._feeds.controls.following(progress.closes_taken)) is None:
            return None
        house = self._book.houses.get(control.close.house)
        has_input_before = last_arrival > control.arrival or complete_until > control.read_at
        if has_input_before and self._feeds.calls.topic_id and not (house and self._is_busy(house)):
            unfinished = house.calls.closing if house and house.revaluation.account_count else None
            self._book.close(control.close)
            self._saver.progress = replace(progress, closes_taken={control.topic_id: control.offset})
            about = {"partition": self._partition, "house": control.close.house}
            log.info("close taken", extra={**about, "business_date": control.close.day, "offset": control.offset})
            if unfinished and unfinished.next_account is not None and unfinished.close.day < control.close.day:
                about["business_date"] = unfinished.close.day
                log.error("a close never had its parameter set, and a later one has replaced it", extra=about)
        return control.arrival

    def _is_busy(self, house: ClearingHouse) -> bool:
        """Tells whether the last close's calls are being made, or may be soon. The next close would cut that short."""
        if not _is_in_the_past(house):
            return house.calls.is_calling
        search = self._searches.get(house.name)
        is_searched = search and search.closing is house.calls.closing and search.task.done()
        return not is_searched or bool(search and search.task.result())

    async def _search(self, closing: Closing) -> Version | None:
        try:
            if version := await self._feeds.parameters.find_closing_set(closing):
                return version
            cause = "no set that has been in force is the closing one"
        except Exception as error:
            cause = str(error)
        about = {"partition": self._partition, "house": closing.close.house, "business_date": closing.close.day}
        log.warning("the closing set cannot be loaded", extra={**about, "error": cause})
        return None


def _is_in_the_past(house: ClearingHouse) -> bool:
    """Tells whether the book lacks a closing set that, if there is one, was in force before the present set."""
    closing = house.calls.closing
    if closing is None or house.calls.version is not None or house.version is None:
        return False
    return closing.parameters is not None or house.version.parameters.business_date > closing.close.day


def _is_worth_repeating(search: _Search, in_force: Version) -> bool:
    is_old = search.in_force is not in_force or time.monotonic() - search.started_s > SEARCH_AGAIN_S
    return is_old and search.task.done()
