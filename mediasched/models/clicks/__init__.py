"""Click models: how CTR changes with an article's age, and how it differs between segments."""
