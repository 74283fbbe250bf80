"""Reads the topics with librdkafka while the faults happen, as a trading system would, and feeds the audit."""

import json
import threading
import time
from collections import defaultdict, deque

from confluent_kafka import OFFSET_BEGINNING, Consumer, IsolationLevel, KafkaError, TopicPartition
from confluent_kafka.admin import AdminClient, OffsetSpec

from tests.chaos.audit import WRONG, Audit, Finding


class Auditor:
    def __init__(self, config, prefix, partition_count):
        self.audit = Audit()
        self._config = config
        self._prefix = prefix
        self._partitions = range(partition_count)
        topics = {"parameter-files": 1, "position-changes": partition_count, "results": partition_count, "rejects": 1}
        self._places = [(prefix + topic, number) for topic, count in topics.items() for number in range(count)]
        # The offset of the last record read, and that of the end when it was last reached.
        self._read, self._ends = dict.fromkeys(self._places, -1), dict.fromkeys(self._places, 0)
        self._results = defaultdict(deque)
        self._error = None
        self._enough = threading.Event()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def check_alive(self):
        if self._error:
            raise self._error

    def answered_since(self, moment, partitions=None):
        """Whether each partition has given the result of a change that was sent later."""
        return all(self.audit.answered[partition] > moment for partition in partitions or self._partitions)

    def ends(self):
        """Of every partition, open transactions included."""
        admin = AdminClient(self._config)
        asked = {TopicPartition(*place): OffsetSpec.latest() for place in self._places}
        answers = admin.list_offsets(asked, isolation_level=IsolationLevel.READ_UNCOMMITTED, request_timeout=60)
        return {(place.topic, place.partition): answer.result().offset for place, answer in answers.items()}

    def has_read(self, ends):
        return all(self._ends[place] >= end for place, end in ends.items())

    def stop(self):
        self._enough.set()
        self._thread.join()

    def verdict(self):
        """Every finding, once the workers have nothing more to write and it has all been read."""
        self.stop()
        self.check_alive()
        beyond = [Finding(WRONG, f"ahead of its input: {queue[0][0]}") for queue in self._results.values() if queue]
        return self.audit.findings + beyond + self.audit.outstanding()

    def _run(self):
        reading = {"isolation.level": "read_committed", "enable.partition.eof": True, "auto.offset.reset": "error"}
        prompt = {"fetch.error.backoff.ms": 100, "fetch.queue.backoff.ms": 50}
        consumer = Consumer({**self._config, **reading, **prompt, "group.id": "auditor", "enable.auto.commit": False})
        try:
            consumer.assign([TopicPartition(*place, OFFSET_BEGINNING) for place in self._places])
            while not self._enough.is_set():
                records, now = consumer.consume(2_000, 0.05), time.time()
                for record in records:
                    self._take(record, now)
                self._judge_results()
        except Exception as error:
            self._error = error
        finally:
            consumer.close()

    def _take(self, record, now):
        place = (record.topic(), record.partition())
        if error := record.error():
            if error.code() == KafkaError._PARTITION_EOF:
                self._ends[place] = record.offset()
            return
        assert record.offset() > self._read[place], f"Kafka gave offset {record.offset()} of {place} twice"
        self._read[place] = record.offset()
        match record.topic().removeprefix(self._prefix):
            case "parameter-files":
                self.audit.event(record.offset(), record.value())
            case "position-changes":
                self.audit.change(record.partition(), record.offset(), record.value(), dict(record.headers() or ()))
            case "rejects":
                self.audit.reject(json.loads(record.value()), self._prefix)
            case "results":
                self._results[record.partition()].append((json.loads(record.value()), now))

    def _judge_results(self):
        events_read = self._read[self._prefix + "parameter-files", 0]
        for partition, queue in self._results.items():
            changes_read = self._read[self._prefix + "position-changes", partition]
            while queue and queue[0][0]["offset"] <= changes_read and queue[0][0]["parameters_offset"] <= events_read:
                self.audit.result(partition, *queue.popleft())
