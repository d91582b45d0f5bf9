"""A run's models on degraded scans."""
