"""Our own API, under /v1: its routes, requests and responses."""
