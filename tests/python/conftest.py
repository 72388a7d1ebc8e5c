import os

from helpers import BUILD

os.environ["AURICLE_PREFIX"] = str(BUILD)
os.environ["OMP_WAIT_POLICY"] = "passive"  # before the library loads
