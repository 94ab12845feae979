"""The transactive energy trading (TET) service, and its client."""
