# These need root and system packages: `make test-deploy` runs them.
collect_ignore = ["system"]
