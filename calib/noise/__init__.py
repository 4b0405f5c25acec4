"""What lies between the truth and a reading, and how to tell whether any of it is left over."""
