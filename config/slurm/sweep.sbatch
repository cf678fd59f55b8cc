#!/usr/bin/env bash
# A sweep on a Slurm cluster, with one GPU for each cell. From the workspace, with IWR's
# environment active, and the numbers that `iwr sweep bridge --list` gives:
#
#     sbatch --array 0-20 sweep.sbatch bridge
#
# A cell whose index is being made waits for it. Submitting the array again resumes it.
#SBATCH --job-name iwr-sweep
#SBATCH --gpus 1
#SBATCH --cpus-per-gpu 10
#SBATCH --mem-per-gpu 24G
#SBATCH --time 24:00:00
#SBATCH --signal B:TERM@120
#SBATCH --requeue
#SBATCH --open-mode append
set -euo pipefail

exec iwr sweep "$@" --train-only --cell "$SLURM_ARRAY_TASK_ID"
