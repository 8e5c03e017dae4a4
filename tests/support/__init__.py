"""What the tests compare with and run on: slow oracles, closed forms and seeded random networks."""
