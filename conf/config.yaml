defaults:
  - _self_
  - setting: quickstart
  - method: [lasso, ols, translasso, transglm, cstl, bayesian_cstl, oracle]
  - executor: ray
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

grid: {}  # the setting's factors, as in '+grid.n=[20,50]'. Each combination is a cell.
n_t: null  # the sample sizes of a setting that is a class; null: its own
replicates: null  # null: the setting's own
seed: 0
output: null  # null: outputs/<setting or experiment>
reference: null  # the method that others are paired with; null: lasso, or else the first
grid_parts: auto  # tasks that share one λ-grid; auto: several only if actors would be idle
stopping:
  target_se: null  # a cell stops once every method's standard error is this small
  metric: null  # any metric or measure; null: sse, or else mse, or else all
  estimand: null  # of a measure such as bias; null: all
  min_replicates: 20  # the maximum is `replicates`
solve: null  # as in {axis: n, between: [10, 500], metric: rejection, target: 0.8}
refit: []  # methods whose stored fits are redone
keep: []  # methods whose stored fits are used, whatever has changed
verify: true  # run a few stored fits again, and reuse the rest only if those reproduce
compare: own  # own: each method's own replicates; common: those that all methods finished
metrics: {}  # your own, as in +metrics.mae=my_study.mae
summaries: {}  # your own, across replicates, as in +summaries.typical=my_study.typical
alpha: 0.05  # the level of tests
headline: null  # what the report opens with, as in {metric: coverage, target: 0.95}
figures: []  # your own, as in [{metric: mae, x: n_t}], or the dotted name of a function
estimands: null  # whose bias and coverage are reported: names, or coefficients counted from 0
report: true
title: null  # of the report; null: the setting's
dry_run: false  # print the plan, what is done and what would be redone, and write nothing
pilot: null  # a dry run that first computes this many replicates, to estimate what the rest needs
check: false  # test your own settings, methods and metrics against the contract
replay: null  # a replicate to run inline, raising any error and writing nothing
settings: {}  # an experiment lists its settings here

# By default Hydra only composes configs, and everything is written to `output`.
hydra:
  output_subdir: null
  run:
    dir: .
  sweep:
    dir: outputs/sweep
    subdir: .  # each job's folder is then named after its overrides
  help:
    app_name: cstl-sim
    template: |
      cstl-sim: simulation studies of Cross-Semantic Transfer Learning

        cstl-sim                                 a small study
        cstl-sim setting=setting4                every cell of one setting
        cstl-sim setting=setting1 n_t=200 setting.m=2 'method=[lasso,cstl]' replicates=20
        cstl-sim experiment=paper                everything in the paper
        cstl-sim -m setting=setting1,setting2    a sweep
        cstl-sim --new FOLDER                    write a small study of your own to start from
        cstl-sim setting=mine check=true         test a plug-in of your own
        cstl-sim executor=inline                 one process, for a debugger
        cstl-sim executor.address=auto           an existing Ray cluster

      The same command resumes a run. --config-dir DIR adds your own settings and methods.

      == Choices (group=option) ==
      $APP_CONFIG_GROUPS
      == Keys (key=value) ==
      $CONFIG
