//! bdrflow's topics on Apache Kafka.
