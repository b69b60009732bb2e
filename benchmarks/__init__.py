"""The commands behind every published figure. Each module runs on its own; `python -m benchmarks` runs them all."""
