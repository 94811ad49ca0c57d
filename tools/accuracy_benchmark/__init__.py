"""Measures radiomap beside scikit-learn on public surveys. docs/accuracy.md has the results."""
