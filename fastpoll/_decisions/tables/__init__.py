"""The best polling table: which tables there are, where a search starts, how it goes on, and what it compares."""
