"""Plans, dispatch and market clearing: plain values in, plain values out."""
