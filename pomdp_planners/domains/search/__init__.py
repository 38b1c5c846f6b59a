"""The healthcare domain on a real map: which room to search next for a person."""
