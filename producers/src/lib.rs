//! bdrflow's probe planner and prober.
