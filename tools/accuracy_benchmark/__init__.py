"""Compares radiomap with peers (baseline methods) on public surveys, for docs/accuracy.md."""
