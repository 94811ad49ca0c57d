"""Measures radiomap beside its peers on public surveys. docs/accuracy.md has the results."""
