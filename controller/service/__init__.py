"""The controller as a running service: its links, its gRPC services and its schedule."""
