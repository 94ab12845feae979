"""Checks that an endpoint, whoever wrote it, keeps the rules of the protos."""
