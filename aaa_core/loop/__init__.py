"""The greedy AAA loop, and what turns its iterates into a finished fit."""
