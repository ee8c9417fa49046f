"""Internal. The database: models, the newest reading of each point, and advice."""
