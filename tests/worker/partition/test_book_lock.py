"""The lock that lets one task at a time work on its book."""

import asyncio
import threading

from marginstream.worker.partition.book_lock import BookLock


async def test_a_task_that_is_cancelled_keeps_the_lock_until_its_thread_is_done():
    book_lock, begun, ends = BookLock(), threading.Event(), threading.Event()

    async def hold_the_lock():
        async with book_lock:
            await book_lock.run_in_thread(lambda: (begun.set(), ends.wait(60)))

    task = asyncio.create_task(hold_the_lock())
    await asyncio.to_thread(begun.wait)
    task.cancel()
    await asyncio.wait([task], timeout=0.1)
    assert book_lock.locked()
    ends.set()
    await asyncio.wait([task])
    assert task.cancelled()
    assert not book_lock.locked()
