"""What every command is made of: shared options, and output to the terminal."""
