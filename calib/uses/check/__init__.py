"""A stored set against new records: they are read, forecast and then judged."""
