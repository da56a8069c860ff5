"""Simulated runs and studies with a known truth."""
