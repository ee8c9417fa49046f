"""Internal. The database, SQLite or PostgreSQL: models, the newest reading of each point, advice and history."""
