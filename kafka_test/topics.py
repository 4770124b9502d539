"""Creates topics and produces to them, with Confluent's client."""

import contextlib
import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeVar

from confluent_kafka import (
    Consumer,
    IsolationLevel,
    KafkaError,
    KafkaException,
    Message,
    Producer,
    TopicCollection,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient, OffsetSpec, PartitionMetadata
from confluent_kafka.cimpl import NewPartitions, NewTopic

from .process import wait_until

Payload = bytes | str | None
T = TypeVar("T")

# What a broker says until it has learnt of a new topic, or has loaded its consumer groups.
NOT_YET = {
    KafkaError._TIMED_OUT,
    KafkaError._UNKNOWN_PARTITION,
    KafkaError.UNKNOWN_TOPIC_OR_PART,
    KafkaError.LEADER_NOT_AVAILABLE,
    KafkaError.NOT_LEADER_FOR_PARTITION,
    KafkaError.OFFSET_NOT_AVAILABLE,
    KafkaError.NOT_COORDINATOR,
    KafkaError.COORDINATOR_NOT_AVAILABLE,
    KafkaError.COORDINATOR_LOAD_IN_PROGRESS,
}


def patiently(request: Callable[[], T]) -> T:
    """Repeats a request while the broker is not ready for it."""
    deadline = time.monotonic() + 60
    while True:
        try:
            return request()
        except KafkaException as refusal:
            if refusal.args[0].code() not in NOT_YET or time.monotonic() > deadline:
                raise
        time.sleep(0.05)


class Kafka:
    def __init__(self, brokers: str) -> None:
        self.brokers = brokers
        self.settings: dict[str, Any] = {"bootstrap.servers": brokers, "log_level": 0, "retry.backoff.ms": 10}
        self.admin = AdminClient(self.settings)
        self.created: set[str] = set()

    def producer(self, settings: Mapping[str, Any] | None = None) -> Producer:
        # Batches are as large as those of the Java client.
        usual = {"enable.idempotence": True, "linger.ms": 2, "message.max.bytes": 90_000_000, "batch.size": 16384}
        return Producer({**self.settings, **usual, **(settings or {})})

    def topic(
        self, partitions: int = 1, name: str | None = None, replicas: int = 1, config: Mapping[str, str] | None = None
    ) -> "Topic":
        name = name or f"kadb_{uuid.uuid4().hex[:12]}"
        new = NewTopic(name, partitions, replicas, config=dict(config or {}))

        def is_created() -> bool:
            try:
                self.admin.create_topics([new])[name].result()
            except KafkaException as error:
                # A broker that was frozen takes a moment to count as alive again.
                if error.args[0].code() == KafkaError.INVALID_REPLICATION_FACTOR:
                    return False
                raise
            return True

        wait_until(is_created, f"{replicas} brokers for {name}")
        self.created.add(name)
        topic = Topic(self, name, partitions)
        topic.wait_for_leaders()
        return topic

    def placed_topic(self, *replicas: list[int], config: Mapping[str, str] | None = None) -> "Topic":
        """Takes the brokers of each partition, its leader first."""
        name = f"kadb_{uuid.uuid4().hex[:12]}"
        new = NewTopic(name, len(replicas), replica_assignment=list(replicas), config=dict(config or {}))
        admin = AdminClient(self.settings)
        admin.create_topics([new])[name].result()
        topic = Topic(self, name, len(replicas))
        topic.wait_for_leaders()
        return topic

    def is_replicated(self, prefix: str = "") -> bool:
        """Whether all replicas are in sync, of the topics whose names start so."""
        try:
            topics = AdminClient(self.settings).list_topics(timeout=3).topics
        except KafkaException:
            return False
        partitions = (p for name, topic in topics.items() if name.startswith(prefix) for p in topic.partitions.values())
        return all(p.leader >= 0 and len(p.isrs) == len(p.replicas) for p in partitions)

    def clean_up(self) -> None:
        if self.created:
            for deletion in self.admin.delete_topics(list(self.created)).values():
                deletion.result()
        self.created.clear()


class Topic:
    def __init__(self, kafka: Kafka, name: str, partitions: int) -> None:
        self.kafka, self.name, self.partitions = kafka, name, partitions

    def id(self) -> str:
        """In hexadecimal."""
        found = self.kafka.admin.describe_topics(TopicCollection([self.name]))[self.name].result().topic_id
        halves = (found.get_most_significant_bits(), found.get_least_significant_bits())
        return "".join(f"{half % 2**64:016x}" for half in halves)

    def ends(self, seconds: float = 30, committed: bool = False) -> dict[int, int]:
        """With `committed`, a partition ends where its oldest open transaction starts."""
        isolation = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        wanted = {TopicPartition(self.name, partition): OffsetSpec.latest() for partition in range(self.partitions)}  # type: ignore[no-untyped-call]
        # A new client has no stale metadata.
        admin = AdminClient(self.kafka.settings)
        return {
            place.partition: end.result().offset
            for place, end in admin.list_offsets(wanted, request_timeout=seconds, isolation_level=isolation).items()
        }

    def state(self, partition: int) -> PartitionMetadata:
        for _ in range(60):
            with contextlib.suppress(KafkaException, KeyError):
                topics = AdminClient(self.kafka.settings).list_topics(self.name, timeout=1).topics
                state: PartitionMetadata = topics[self.name].partitions[partition]
                return state
            time.sleep(0.1)
        raise TimeoutError(f"no broker describes {self.name}")

    def wait_for(self, leader: int, in_sync: Iterable[int] | None = None, partition: int = 0) -> None:
        """-1 is no leader."""

        def is_so() -> bool:
            state = self.state(partition)
            return state.leader == leader and (in_sync is None or set(in_sync) == set(state.isrs))

        wait_until(is_so, f"broker {leader} to lead {self.name}")

    def wait_for_leaders(self) -> None:
        def is_ready() -> bool:
            try:
                return bool(self.ends(0.3 + self.partitions / 100))
            except KafkaException:
                return False

        wait_until(is_ready, f"the leaders of {self.name}")

    def send(self, *payloads: Payload, partition: int = 0, producer: Producer | None = None, **message: Any) -> "Topic":
        """`message` may hold key, headers and timestamp."""
        return self.send_all(((partition, payload) for payload in payloads), producer, **message)

    def send_all(
        self, messages: Iterable[tuple[int, Payload]], producer: Producer | None = None, **message: Any
    ) -> "Topic":
        failures: list[KafkaError] = []

        def check(error: KafkaError | None, _: Message) -> None:
            if error:
                failures.append(error)

        if producer is None:
            producer = self.kafka.producer({"enable.idempotence": False, "max.in.flight": 1})
        producer.list_topics(self.name, timeout=30)
        for count, (partition, payload) in enumerate(messages, 1):
            producer.produce(self.name, payload, partition=partition, on_delivery=check, **message)
            if count % 50_000 == 0:
                producer.flush()
        if producer.flush(120) or failures:
            raise RuntimeError(f"could not produce to {self.name}: {failures[:1]}")
        return self

    def read(self) -> Iterator[Message]:
        """All committed messages."""
        settings = {"group.id": "reader", "enable.partition.eof": True, "enable.auto.commit": False}
        # A fetch that ends before the log does can have aborted messages. See docs/guarantees.md.
        fetches = {"fetch.message.max.bytes": 32 << 20, "fetch.queue.backoff.ms": 10}
        with contextlib.closing(Consumer({**self.kafka.settings, **settings, **fetches})) as consumer:
            consumer.assign([TopicPartition(self.name, partition, 0) for partition in range(self.partitions)])
            ended: set[int | None] = set()
            deadline = time.monotonic() + 300
            while len(ended) < self.partitions:
                assert time.monotonic() < deadline, "the topic cannot be read to its end"
                for message in consumer.consume(10_000, 0.1):
                    if message.error():
                        ended.add(message.partition())
                    else:
                        yield message

    def grow(self, partitions: int) -> None:
        self.kafka.admin.create_partitions([NewPartitions(self.name, partitions)])[self.name].result()
        self.partitions = partitions
        self.wait_for_leaders()

    def delete_before(self, offset: int, partition: int = 0) -> None:
        """Moves the start of the log, as retention does."""

        def delete() -> None:
            admin = AdminClient(self.kafka.settings)
            for deletion in admin.delete_records([TopicPartition(self.name, partition, offset)]).values():
                deletion.result()

        patiently(delete)

    def committed(self, group: str) -> list[int | None]:
        """What the group has committed for each partition."""
        wanted = [TopicPartition(self.name, partition) for partition in range(self.partitions)]
        with contextlib.closing(Consumer({**self.kafka.settings, "group.id": group})) as consumer:
            places = patiently(lambda: consumer.committed(wanted, timeout=10))
        return [place.offset if place.offset >= 0 else None for place in places]

    def recreate(self, partitions: int | None = None) -> "Topic":
        self.kafka.admin.delete_topics([self.name])[self.name].result()
        wait_until(lambda: self.name not in self.kafka.admin.list_topics().topics, f"{self.name} to be gone")
        return self.kafka.topic(partitions or self.partitions, self.name)
