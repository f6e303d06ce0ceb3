"""Building and searching shards on MPI ranks."""
