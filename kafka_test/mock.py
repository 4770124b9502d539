"""librdkafka's built-in broker, for the demo where Apache Kafka cannot be had."""

import ctypes
import importlib
from collections.abc import Iterable


def start(topics: Iterable[str], partitions: int) -> str:
    """Returns its address. It runs until this process ends."""
    # The Python client cannot name a controller, without which topics cannot be described.
    library = ctypes.CDLL(importlib.import_module("confluent_kafka.cimpl").__file__)
    library.rd_kafka_conf_new.restype = library.rd_kafka_new.restype = ctypes.c_void_p
    library.rd_kafka_mock_cluster_new.restype = ctypes.c_void_p
    library.rd_kafka_mock_cluster_bootstraps.restype = ctypes.c_char_p
    config, why = ctypes.c_void_p(library.rd_kafka_conf_new()), ctypes.create_string_buffer(256)
    library.rd_kafka_conf_set(config, b"log_level", b"0", why, ctypes.c_size_t(len(why)))
    owner = ctypes.c_void_p(library.rd_kafka_new(0, config, why, ctypes.c_size_t(len(why))))
    cluster = ctypes.c_void_p(library.rd_kafka_mock_cluster_new(owner, 1))
    library.rd_kafka_mock_set_controller_id(cluster, 1)
    for topic in topics:
        library.rd_kafka_mock_topic_create(cluster, topic.encode(), partitions, 1)
    address: bytes = library.rd_kafka_mock_cluster_bootstraps(cluster)
    return address.decode()
