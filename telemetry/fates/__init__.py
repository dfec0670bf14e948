"""From histories to facts, and from facts to fates."""
