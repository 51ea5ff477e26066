"""Where events go: messages, ZeroMQ, Prometheus, HTTP and the replay files."""
