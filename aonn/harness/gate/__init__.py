"""The accuracy gate, which fails when a change makes a method less accurate."""
