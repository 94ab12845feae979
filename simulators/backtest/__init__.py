"""The loop over recorded data, against simpler policies and against hindsight."""
