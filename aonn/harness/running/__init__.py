"""Planning and training the cells of a sweep."""
