"""The readers of every file that a run can start from. Begin with the table in `formats.py`."""
