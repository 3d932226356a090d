//! The flags that configure the engine.
