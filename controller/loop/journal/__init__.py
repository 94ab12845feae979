"""The live controller's record in its store: writing it, resuming from it, and tracing it."""
