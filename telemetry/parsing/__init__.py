"""Text, tables, numbers, dates and coordinates: one parser of each, for sheets and downloads alike."""
