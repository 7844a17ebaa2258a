#!/bin/bash
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=16
exec cstl-sim executor=slurm "$@"
