"""Tables of results, from the estimators."""
