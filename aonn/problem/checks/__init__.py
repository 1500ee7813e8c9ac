"""What makes a statement valid. Each check yields its faults, with their remedies."""
