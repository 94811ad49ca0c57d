"""Times radiomap against other tools (peers), on the same input and the same cores."""
