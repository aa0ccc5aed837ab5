"""Speed, memory and quality beside other tools. Run with ``python -m tests.benchmarks``."""
