"""The parts of reproduce.py: a module for each paper, with its `TITLE`, its `runs` and its `report`."""
