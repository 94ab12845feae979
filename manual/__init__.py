"""Builds the manual: the reference pages that come from the code, and a hook for MkDocs."""
