"""The distributed runtime: events through Kafka, by FastStream on aiokafka."""

from pvscope.runtime.kafka.runtime import KafkaRuntime

__all__ = ["KafkaRuntime"]
