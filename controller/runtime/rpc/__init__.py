"""gRPC plumbing that all services and clients share."""
