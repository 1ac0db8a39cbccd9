"""A store as a series of measurements: the tracks of its modes, its changes and its alarms."""
