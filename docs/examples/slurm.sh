#!/bin/bash
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=16 --exclusive
set -euo pipefail

ray get-auth-token --generate >/dev/null
head=$(hostname)
options=(--num-cpus="$SLURM_CPUS_PER_TASK" --disable-usage-stats)

ray start --head --port=6379 "${options[@]}"
srun --nodes=$((SLURM_NNODES - 1)) --ntasks=$((SLURM_NNODES - 1)) --exclude="$head" \
    ray start --address="$head:6379" "${options[@]}" --block &
cstl-sim executor.address="$head:6379" "$@"
