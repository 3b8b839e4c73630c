"""Which initial states lead where."""
