"""From records to each fish's screened history."""
