"""Sample sets that are taken a piece at a time: chunked solves and refinement."""
