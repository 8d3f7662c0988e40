"""What the workers do: all that reads a user's file, fits, or draws."""
