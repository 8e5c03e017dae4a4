"""Users' files: models in TOML and JSON, points and samples in CSV and workbooks, and their encodings."""
