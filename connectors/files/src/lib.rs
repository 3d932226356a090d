//! Reads traceroutes, BGP data and tables in the formats they are published in.
