"""Benchmarks. `make bench` runs those of speed, and `make bench-savings` the backtests."""
