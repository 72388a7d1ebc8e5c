#!/usr/bin/env bash
# Eight workers that share one study: sbatch scripts/sweep.slurm SWEEP.ini --data FOLDER --out FOLDER
# The output folder and the cache must be on a file system that all nodes see, with working locks.
#SBATCH --array=1-8
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@300

# At the time limit the trial is saved; submit the same line again to go on.
exec "${AURICLE_SCRIPTS:-$SLURM_SUBMIT_DIR/scripts}/sweep.py" "$@" --gpus 0
