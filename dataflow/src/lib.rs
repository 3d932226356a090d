//! bdrflow's border inference, as a differential dataflow.
