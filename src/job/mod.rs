//! The streaming job: Kafka in, the engine, Kafka out.
