//! The records in Avro single-object encoding.
