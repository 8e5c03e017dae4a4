"""The event simulator. It shares no mathematics with the exact results."""
