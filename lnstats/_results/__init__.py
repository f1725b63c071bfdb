"""What a user calls to fit and test, and gets back: the result classes, their summaries and their plots."""
