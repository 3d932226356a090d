//! What a planner asks of a prober, and what comes back.
