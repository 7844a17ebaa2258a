_target_: sims._execution.slurm.SlurmExecutor
actors: null  # the most actors; null: one for each CPU of the allocation
retries: 2
time_limit: null  # seconds for one fit
