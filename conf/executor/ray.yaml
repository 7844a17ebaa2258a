_target_: sims._execution.cluster.RayExecutor
address: ${oc.env:RAY_ADDRESS,null}  # auto or HOST:PORT; null: start Ray on this machine
actors: null  # the most actors; null: one for each CPU
retries: 2
time_limit: null  # seconds for one fit
