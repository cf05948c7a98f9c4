"""Experiments on a laptop or a cluster: compare, emulate, sweep, stress and the paper."""
