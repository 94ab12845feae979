"""The gRPC API of sorc, one sub-package for each version."""
