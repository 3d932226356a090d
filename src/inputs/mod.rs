//! The input flags that the commands share, and the reading of their files.
