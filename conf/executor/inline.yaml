_target_: sims._execution.inline.InlineExecutor
raise_errors: false  # stop at the first error with its traceback, for a debugger
retries: 2
time_limit: null  # seconds for one fit
