"""A loopback relay between the workers and the brokers, which can hold, lose or slow a Kafka request."""

import contextlib
import queue
import socket
import threading
import time
from concurrent.futures import Future

FETCH, INIT_PRODUCER_ID, END_TRANSACTION = 1, 22, 26
LOOPBACK = "127.0.0.1"


class Request:
    """A frame starts with its length, the API's key, its version and a number that the answer repeats."""

    def __init__(self, frame):
        self.frame = frame
        self.api = int.from_bytes(frame[4:6])
        self.number = frame[8:12]
        self.answer = Future()
        self.answer_is_lost = False
        self.goes_on = Future()

    def release(self, lose_answer=False):
        self.answer_is_lost = lose_answer
        self.goes_on.set_result(True)

    def drop(self):
        self.goes_on.set_result(False)

    def commits(self, transactional_id):
        # The id is followed by the producer's id and epoch, and then by whether to commit.
        return self.api == END_TRANSACTION and self.frame[:-11].endswith(transactional_id.encode()) and self.frame[-1]

    def commit_error(self, timeout):
        """The broker's code, which is 0 if it committed."""
        return int.from_bytes(self.answer.result(timeout)[-2:])

    def partition_fetched(self, topic_id):
        # The topic's id is followed by a byte for the count of partitions.
        _, found, rest = self.frame.partition(topic_id)
        return int.from_bytes(rest[1:5]) if self.api == FETCH and found else None


class Relay(contextlib.ExitStack):
    def __init__(self):
        super().__init__()
        self.delay_s = 0
        self._lock = threading.Lock()
        self._trap = None
        self._sockets = set()
        self.callback(self.cut)

    def open(self, broker_port):
        """The address at which it relays to that port."""
        server = self.enter_context(socket.create_server((LOOPBACK, 0)))
        self.callback(_shut, server)
        _in_thread(self._accept, server, broker_port)
        return f"{LOOPBACK}:{server.getsockname()[1]}"

    @contextlib.contextmanager
    def holding(self, matches):
        """A queue of the requests that match. Each waits until it is released or dropped, or the block ends."""
        waiting, held = queue.Queue(), []

        def trap(request):
            if caught := matches(request):
                held.append(request)
                waiting.put(request)
            return caught

        self._trap = trap
        try:
            yield waiting
        finally:
            with self._lock:
                self._trap = None
            for request in held:
                if not request.goes_on.done():
                    request.release()

    def cut(self):
        """Ends every connection, and says how many there were."""
        sockets = self._sockets.copy()
        for one in sockets:
            _shut(one)
        return len(sockets)

    def _accept(self, server, broker_port):
        with contextlib.suppress(OSError):
            while True:
                _in_thread(self._relay, server.accept()[0], broker_port)

    def _relay(self, client, broker_port):
        with contextlib.suppress(OSError), client, socket.create_connection((LOOPBACK, broker_port)) as broker:
            for one in (client, broker):
                one.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            watched = {}
            self._sockets.add(client)
            answering = _in_thread(self._answers, broker, client, watched)
            try:
                self._requests(client, broker, watched)
            finally:
                self._sockets.discard(client)
                # Only half, so that the answer to a dead worker's last request is still seen.
                _shut(broker, socket.SHUT_WR)
                answering.join()

    def _requests(self, client, broker, watched):
        for request in map(Request, _frames(client)):
            with self._lock:
                caught = self._trap and self._trap(request)
            if caught:
                watched[request.number] = request
                if not request.goes_on.result():
                    return
            if self.delay_s:
                time.sleep(self.delay_s)
            broker.sendall(request.frame)

    def _answers(self, broker, client, watched):
        silent = False
        with contextlib.suppress(OSError):
            for frame in _frames(broker):
                if request := watched.pop(frame[4:8], None):
                    request.answer.set_result(frame)
                    silent |= request.answer_is_lost
                if not silent:
                    client.sendall(frame)
        _shut(client)


def _frames(connection):
    with connection.makefile("rb") as stream:
        while len(length := stream.read(4)) == 4:
            yield length + stream.read(int.from_bytes(length))


def _shut(connection, how=socket.SHUT_RDWR):
    with contextlib.suppress(OSError):
        connection.shutdown(how)


def _in_thread(function, *arguments):
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread
