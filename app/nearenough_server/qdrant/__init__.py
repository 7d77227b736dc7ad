"""Qdrant's REST API, as a translation onto the library. Where the two differ in meaning, Qdrant's holds here."""
