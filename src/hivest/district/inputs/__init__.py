"""The files of a district folder, one reader each. ``district.data`` puts them together."""
