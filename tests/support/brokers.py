"""What operators and other programs do to a deployment's topics, through librdkafka."""

import time
from collections import Counter, defaultdict
from concurrent.futures import wait

from confluent_kafka import ConsumerGroupTopicPartitions, IsolationLevel, Producer, TopicCollection, TopicPartition
from confluent_kafka.admin import AlterConfigOpType, ConfigEntry, ConfigResource, NewPartitions, NewTopic, OffsetSpec

from tests.support.waiting import wait_until


def _result(futures):
    (future,) = futures.values()
    return future.result()


def stays(condition, seconds=1):
    """Asserts that the condition holds throughout a short time. A slow machine can only make this pass."""
    deadline = time.monotonic() + seconds
    while time.monotonic() < deadline:
        assert condition()
        time.sleep(0.05)


def assert_counted_once(deployment, lot_margin=100):
    """Given only one-lot trades, asserts that each result counts those up to its offset, and no offset comes twice."""
    counted, lots_at, offsets = Counter(), {}, defaultdict(list)
    results, inputs = deployment.read("results"), deployment.reader("position-changes")
    last = {(result["partition"], result["offset"]) for result in results}
    wait_until(lambda: inputs.read() and last <= {(record.partition(), record.offset()) for record in inputs.records})
    for record, change in zip(inputs.records, inputs.messages, strict=True):
        counted[change["account"]] += 1
        lots_at[change["account"], record.offset()] = counted[change["account"]]
    assert results
    for result in results:
        account = result["account"]
        lots = max(count for (name, offset), count in lots_at.items() if name == account and offset <= result["offset"])
        assert result["requirement"] == lot_margin * lots
        offsets[account].append(result["offset"])
    assert all(seen == sorted(set(seen)) for seen in offsets.values())


class Brokers:
    """Topics, groups and transactional ids are named without the prefix."""

    def __init__(self, deployment):
        self._config, self._prefix, self._admin = deployment.config, deployment.prefix, deployment.admin

    def create(self, topic, settings):
        _result(self._admin.create_topics([NewTopic(self._prefix + topic, 1, config=settings)]))
        wait_until(lambda: self._partition_count(topic))

    def delete(self, *topics):
        for topic in topics:
            _result(self._admin.delete_topics([self._prefix + topic]))
            wait_until(lambda topic=topic: not self.exists(topic))

    def delete_all(self):
        topics = self._admin.list_topics(timeout=60).topics
        if names := [name for name in topics if name.startswith(self._prefix)]:
            wait(self._admin.delete_topics(names).values())

    def make_again(self, topic):
        """Deletes it, and creates it with the same settings and one partition."""
        settings = self.settings(topic)
        self.delete(topic)
        self.create(topic, settings)

    def exists(self, topic):
        return bool(self._partition_count(topic))

    def settings(self, topic):
        """Returns the topic's settings that are not the brokers' defaults."""
        entries = _result(self._admin.describe_configs([ConfigResource("topic", self._prefix + topic)]))
        return {name: entry.value for name, entry in entries.items() if not entry.is_default}

    def describe(self, topic):
        return _result(self._admin.describe_topics(TopicCollection([self._prefix + topic])))

    def topic_id(self, topic):
        """Returns the id as Kafka's own tools print it. librdkafka uses base64's other alphabet."""
        return str(self.describe(topic).topic_id).replace("+", "-").replace("/", "_")

    def alter(self, topic, settings):
        entries = [ConfigEntry(*setting, incremental_operation=AlterConfigOpType.SET) for setting in settings.items()]
        resource = ConfigResource("topic", self._prefix + topic, incremental_configs=entries)
        _result(self._admin.incremental_alter_configs([resource]))

        def altered():
            now = _result(self._admin.describe_configs([ConfigResource("topic", self._prefix + topic)]))
            return all(now[name].value == value for name, value in settings.items())

        wait_until(altered)

    def enlarge(self, topic, partition_count):
        _result(self._admin.create_partitions([NewPartitions(self._prefix + topic, partition_count)]))
        wait_until(lambda: self._partition_count(topic) == partition_count)

    def _partition_count(self, topic):
        found = self._admin.list_topics(timeout=60).topics.get(self._prefix + topic)
        return found and len(found.partitions)

    def delete_before(self, topic, offset):
        _result(self._admin.delete_records([TopicPartition(self._prefix + topic, 0, offset)]))

    def end(self, topic):
        """Returns the high watermark of partition 0."""
        wanted = {TopicPartition(self._prefix + topic, 0): OffsetSpec.latest()}
        return _result(self._admin.list_offsets(wanted, isolation_level=IsolationLevel.READ_UNCOMMITTED)).offset

    def group_offset(self):
        """Returns the group's committed offset in partition 0, which a lag dashboard would show."""
        asked = ConsumerGroupTopicPartitions(self._prefix + "workers", [self._input()])
        return _result(self._admin.list_consumer_group_offsets([asked])).topic_partitions[0].offset

    def reset_group(self, offset):
        asked = ConsumerGroupTopicPartitions(self._prefix + "workers", [self._input(offset)])
        wait_until(lambda: not _result(self._admin.alter_consumer_group_offsets([asked])).topic_partitions[0].error)

    def _input(self, *offset):
        return TopicPartition(self._prefix + "position-changes", 0, *offset)

    def fence(self, transactional_id):
        """Returns the producer that now has the id."""
        settings = {"transactional.id": self._prefix + transactional_id, "transaction.timeout.ms": 300_000}
        producer = Producer({**self._config, **settings, "retry.backoff.ms": 10})
        producer.init_transactions(120)
        return producer

    def leave_open(self, transactional_id, topic, records):
        """Writes (key, value) pairs to partition 0, and returns the producer in mid-transaction."""
        producer = self.fence(transactional_id)
        producer.list_topics(self._prefix + topic, 60)
        producer.begin_transaction()
        for key, value in records:
            producer.produce(self._prefix + topic, value, key, partition=0)
        assert producer.flush(60) == 0
        return producer
