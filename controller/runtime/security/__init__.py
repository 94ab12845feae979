"""Mutual TLS, and what each holder of a certificate may do."""
