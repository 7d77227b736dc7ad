"""How a function becomes a route, and what surrounds every request."""
