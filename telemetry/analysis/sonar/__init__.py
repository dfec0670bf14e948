"""A study's passage by sonar."""
