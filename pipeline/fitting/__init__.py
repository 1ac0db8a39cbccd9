"""From a source store and options to committed blocks of fits."""
