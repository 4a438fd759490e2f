"""Whole runs: the offline loop, the stream, the result and checkpoints."""
