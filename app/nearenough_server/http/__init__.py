"""HTTP that knows no index: bodies, JSON, replies, problem documents and admission."""
