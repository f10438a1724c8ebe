"""Recognising, reading, checking and fetching a job's inputs."""
