"""Runs each peer beside radiomap, on the same input and the same cores."""
