"""Print a topic's Avro values as JSON Lines, using none of bdrflow's code: dump_topic.py BROKERS TOPIC SCHEMA."""

import io
import json
import sys
from pathlib import Path

import fastavro
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaError, KafkaException, TopicPartition
from fastavro.schema import fingerprint, to_parsing_canonical_form

brokers, topic, schema_file = sys.argv[1:]
schema = fastavro.parse_schema(json.loads(Path(schema_file).read_text()))
header = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(schema), "CRC-64-AVRO"))

consumer = Consumer(
    {"bootstrap.servers": brokers, "group.id": "dump", "enable.auto.commit": False, "enable.partition.eof": True}
)
unfinished = set(consumer.list_topics(topic).topics[topic].partitions)
consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
while unfinished:
    message = consumer.poll()
    if message.error() and message.error().code() == KafkaError._PARTITION_EOF:
        unfinished.discard(message.partition())
    elif message.error():
        raise KafkaException(message.error())
    elif message.value() is not None:
        body = io.BytesIO(message.value())
        assert body.read(len(header)) == header
        record = fastavro.schemaless_reader(body, schema)
        assert body.read() == b""
        print(json.dumps(record, default=lambda value: value.hex() if isinstance(value, bytes) else value.timestamp()))
consumer.close()
