#!/bin/bash
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=16 --mem-per-cpu=1G
exec cstl-sim executor=slurm "$@"
