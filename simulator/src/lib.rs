//! A seeded Internet that answers packets and knows its own borders.
