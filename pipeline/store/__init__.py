"""Everything that knows where bytes live and how they are laid out."""
