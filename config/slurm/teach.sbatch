#!/usr/bin/env bash
# `iwr teach` on a Slurm cluster. From the workspace, with IWR's environment active:
#
#     sbatch --nodes 2 --gpus-per-node 4 teach.sbatch --task corn --preset bridge
#
# Two minutes before its time is up, or when it is preempted, the job saves and ends. Submitting it
# again resumes it, on any number of GPUs.
#SBATCH --job-name iwr-teach
#SBATCH --ntasks-per-node 1
#SBATCH --gpus-per-node 1
#SBATCH --cpus-per-gpu 10
#SBATCH --mem-per-gpu 24G
#SBATCH --time 24:00:00
#SBATCH --signal TERM@120
#SBATCH --requeue
#SBATCH --open-mode append
set -euo pipefail

first_node=$(scontrol show hostnames "$SLURM_JOB_NODELIST" | sed -n 1p)
exec srun torchrun --nnodes "$SLURM_JOB_NUM_NODES" --nproc-per-node auto \
    --rdzv-backend c10d --rdzv-id "$SLURM_JOB_ID" \
    --rdzv-endpoint "$first_node:$((20000 + SLURM_JOB_ID % 10000))" \
    -m iwr_core.cli teach "$@"
