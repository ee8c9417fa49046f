"""The running program. Internal: what is public here is its command line, routes, topics, settings and metrics."""
