"""The second pass: a record's rows in order, in runs, and on one clock with their inputs."""
