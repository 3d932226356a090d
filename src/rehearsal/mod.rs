//! Planner, probers and engine run together against the simulator, in virtual time.
