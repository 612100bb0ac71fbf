"""How answers look: terminal text, the report's parts, and plot styles."""
