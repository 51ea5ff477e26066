"""Driving the core with no broker: the pipeline, history, the refit pool, warm-up and the simulator."""
