"""The demo runs to its end, with Apache Kafka and without."""

import pytest

from kafka_test import broker, demo


@pytest.mark.postgres
@pytest.mark.parametrize("has_kafka", [True, False])
def test_the_demo_loads_both_topics_and_ends_with_a_running_pipeline(cluster, monkeypatch, capfd, has_kafka):
    def unavailable():
        raise RuntimeError("no Kafka")

    monkeypatch.setenv("KAFKA_BROKERS", cluster.brokers)
    monkeypatch.setattr(demo, "exit_cleanly_on_sigterm", lambda: None)
    if not has_kafka:
        monkeypatch.setattr(broker, "any_cluster", unavailable)
    demo.main()
    output = "".join(capfd.readouterr())
    assert "kettle" in output and "plate, deep" in output and "(5 rows)" in output
    assert "ladle" in output and "orders | running |   0 |        2" in output
    assert ("mock broker" in output) != has_kafka
