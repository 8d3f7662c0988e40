"""What every method's face on the local page is made of: files, settings, tables and plots."""
