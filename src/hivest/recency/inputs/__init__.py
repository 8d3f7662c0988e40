"""A survey as counts or as people, and the groups that either becomes."""
