"""Users' files: models in TOML and JSON, points in CSV, and their encodings."""
