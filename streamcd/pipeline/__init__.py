"""The only place that joins stages, threads and stores."""
