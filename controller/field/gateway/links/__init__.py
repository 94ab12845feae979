"""The protocols that PLCs speak, each behind the same few calls."""
