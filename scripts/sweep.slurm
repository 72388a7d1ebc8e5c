#!/usr/bin/env bash
# Eight workers that share one study: sbatch scripts/sweep.slurm SWEEP.ini --data FOLDER --out FOLDER
# Options of sbatch override those below. On a cluster without GPUs, give it --gres=none.
# The output folder and the cache must be on a file system that all nodes see, with working locks.
#SBATCH --array=1-8
#SBATCH --gres=gpu:1
#SBATCH --cpus-per-task=8
#SBATCH --time=12:00:00
#SBATCH --signal=B:TERM@300
#SBATCH --requeue
#SBATCH --open-mode=append

# A worker that has been given a GPU must use it, and not fall back to the CPU.
device=()
[[ -z ${SLURM_JOB_GPUS:-} ]] || device=(--gpus 0)

# A requeued worker saves its trial and goes on with it. After the time limit, submit the same line again.
exec "${AURICLE_SCRIPTS:-$SLURM_SUBMIT_DIR/scripts}/sweep.py" "$@" "${device[@]}"
