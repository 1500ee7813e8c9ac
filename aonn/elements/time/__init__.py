"""Problems in time: the steady elements at the stages of Radau's method, solved all at once."""
