"""What a vibration engineer does with poles: which are modes, their shapes, their tracks and novelty."""
