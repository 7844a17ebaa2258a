_target_: my_study.FromFile
path: mine/coefficients.csv
pause: 0.3
n_t: 30
replicates: 200
skip: [lasso, translasso, transglm, cstl, bayesian_cstl]
