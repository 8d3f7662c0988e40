"""Estimates by sex and five-year age, made from the draws of a fit at ages 15-49."""
