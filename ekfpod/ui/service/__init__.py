"""The stream's routes and live page, served by a process that only reads the output folder."""
