"""The audit of every step of a search, and the fuzzer that drives it. See docs/contributing.md."""
