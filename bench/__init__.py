"""Benchmarks bdrflow beside sc_bdrmap and bdrmapIT. See docs/performance.md."""
