"""Speed and memory figures, each a ratio against a peer measured in the same run."""
