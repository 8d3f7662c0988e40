"""Key populations: an epidemic at ages 15-49 in each group, and the nation that they add up to."""
