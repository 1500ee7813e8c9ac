"""Networks, and the derivatives that are carried through them."""
