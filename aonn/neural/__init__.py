"""The paper's methods: networks, their optimisers, and the loop that trains them."""
