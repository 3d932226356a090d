#!/usr/bin/env python3
"""Follow bdrflow's link changes, and print one line for each.

pip install confluent-kafka fastavro
examples/subscriber.py localhost:9092
"""

import argparse
import io
import json
import sys
from pathlib import Path
from typing import Any, cast

import fastavro
from confluent_kafka import Consumer, KafkaException
from fastavro.schema import fingerprint, to_parsing_canonical_form

SCHEMA = fastavro.parse_schema(json.loads((Path(__file__).parent / "../schemas/link-change.avsc").read_text()))
# Avro's single-object encoding: a marker, the schema's fingerprint, then the record.
HEADER = b"\xc3\x01" + bytes.fromhex(fingerprint(to_parsing_canonical_form(SCHEMA), "CRC-64-AVRO"))


def decode(value: bytes) -> dict[str, Any]:
    if not value.startswith(HEADER):
        sys.exit("a change was written with another schema, or with --encoding json")
    return cast(dict[str, Any], fastavro.schemaless_reader(io.BytesIO(value[len(HEADER) :]), SCHEMA, None))


def main() -> None:
    parser = argparse.ArgumentParser(description="Follow bdrflow's link changes.")
    parser.add_argument("brokers")
    parser.add_argument("--topic-prefix", default="bdrflow")
    parser.add_argument("--group", default="example-subscriber")
    args = parser.parse_args()

    consumer = Consumer(
        {
            "bootstrap.servers": args.brokers,
            "group.id": args.group,
            # Hides the changes of a job that died before it committed them.
            "isolation.level": "read_committed",
            "auto.offset.reset": "earliest",
            "enable.auto.offset.store": False,
        }
    )
    consumer.subscribe([f"{args.topic_prefix}.link-changes"])
    try:
        while True:
            message = consumer.poll(1.0)
            if message is None:
                continue
            if message.error():
                raise KafkaException(message.error())
            change = decode(message.value() or b"")
            # A crash before the offset is stored repeats this change. To act on it only once, keep the last seq
            # of each (vp, method) with the action's result, and skip what is not above it.
            link = f"AS{change['near_asn']} -> AS{change['far_asn']} at {change['far_addr']}"
            print(ascii(change["vp"]), change["seq"], change["op"], link, change["cause"] or "", flush=True)
            consumer.store_offsets(message)
    except KeyboardInterrupt:
        pass
    finally:
        consumer.close()


if __name__ == "__main__":
    main()
