"""What the user asks for: cases, goals, machines and settings."""
