"""What every process stands on: gRPC, TLS, the store, workers, clocks and logs."""
