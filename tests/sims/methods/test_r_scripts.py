"""Methods in R, against real R and glmnet."""

import os
import shutil
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import sparse, stats
from sklearn.linear_model import Lasso

from sims import Draw, Setting, Streams
from sims.methods import RScript
from sims.settings import MixedSources
from tests.sims.planted import means, survey
from tests.sims.running import run, study

pytestmark = pytest.mark.skipif(
    not shutil.which("Rscript") and "CI" not in os.environ, reason="R is not installed."
)


def script(body, arguments="", before=""):
    Path("fit.R").write_text(
        f"{before}\nfit <- function(x, y, sources{arguments}) {{\n{body}\n}}\n"
    )
    return RScript("fit.R")


def test_data_arrives_exactly(call):
    draw = MixedSources(d=12, n_s=20).draw(15, Streams(0, 0))
    body = """cat("noise on the way"); list(coef = x[2, ], intercept = y[3], n = length(sources),
      prediction = x_test[, 2], last = sources[[3]]$x, support = c(1, 12),
      word = paste(word, family), interval = cbind(x[2, ] - 1, x[2, ]))"""
    script(body, ", x_test, family, word")
    estimate = RScript("fit.R", word="naïve").fit(draw, 0)
    np.testing.assert_array_equal(estimate.interval[:, 1], draw.target[0][1])
    np.testing.assert_array_equal(estimate.prediction, draw.test[0][:, 1])
    np.testing.assert_array_equal(estimate.extra["last"], draw.sources[2][0])
    assert (estimate.intercept, estimate.details) == (draw.target[1][2], {"n": 3})
    assert (estimate.support.tolist(), estimate.extra["word"]) == ([0, 11], ["naïve gaussian"])


def test_glmnet_agrees_with_scikit_learn(call):
    body = """f <- glmnet::glmnet(x, y, lambda = 0.1, standardize = FALSE, thresh = 1e-14)
      list(coef = f$beta, intercept = f$a0)"""
    rows = study(method={"r": script(body), "python": Lasso(0.1, tol=1e-12)}).results
    np.testing.assert_allclose(rows["mse"][::2], rows["mse"][1::2], rtol=1e-6)


def test_one_seeded_process_serves_all_fits_until_the_code_changes(call, capsys):
    Path("helper.R").write_text("size <- 1")
    method = script("list(coef = size * rnorm(3), pid = Sys.getpid())", before='source("helper.R")')
    first = study(method={"a": method, "b": method}).results
    assert first["sse"].nunique() == 3
    assert first["pid"].nunique() == 1
    Path("helper.R").write_text("size <- 1  # a comment")
    study(method={"a": method})
    assert "3 done" in capsys.readouterr().out
    Path("helper.R").write_text("size <- 0")
    assert set(study(method={"a": method}).results["sse"]) == {14}


def test_errors_warnings_crashes_and_hangs_cost_only_their_own_fit(call):
    body = """switch(fault, error = stop("no luck"), crash = quit(status = 3),
      hang = Sys.sleep(600), warning = warning("did not converge"),
      other = not_applicable("not mine")); list(coef = 1:3)"""
    script(body, ", fault")
    faults = ["error", "crash", "hang", "warning", "other", "none"]
    config = {
        "_target_": "sims.methods.RScript",
        "path": "fit.R",
        "axes": ["fault"],
        "fault": faults,
    }
    limits = "executor.time_limit=2", "executor.retries=0"
    rows = study(*limits, method={"r": config}, replicates=1).results.set_index("fault")
    causes = {"error": "no luck", "crash": "status 3", "hang": "time limit", "other": "not mine"}
    for fault, cause in causes.items():
        assert cause in rows["error"][fault]
    assert rows["status"].tolist() == [*["failed"] * 3, "ok", "not_applicable", "ok"]
    assert rows.loc["warning", ["warnings", "converged"]].tolist() == ["did not converge", False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("fit <- function(x, y, sources) absentpackage::f(x)", "absentpackage is not installed"),
        ("fit <- function(x, y, sources) { library(absent) }", "absent is not installed"),
        ("fit <- function(x, y) 1", r"must be fit\(x, y, sources\)"),
        ("fit <- (", "unexpected end"),
    ],
)
def test_a_bad_script_is_named_before_any_work(call, text, cause):
    Path("fit.R").write_text(text)
    with pytest.raises(ValueError, match=cause):
        study(method=RScript("fit.R"))
    assert not Path("a").exists()


def test_a_missing_r_is_named_before_any_work(call, monkeypatch):
    monkeypatch.setattr(os, "getpid", lambda: -1)  # a process that has not started R
    monkeypatch.setattr(shutil, "which", lambda *_, **__: None)
    with pytest.raises(ValueError, match="R is not installed"):
        study(method=script(""))


def rscript(code):
    return float(run("Rscript", "-e", f'source("fit.R"); {code}').split()[-1])


@pytest.mark.parametrize(
    ("before", "value"),
    [
        ("mean.mine <- function(x, ...) 7", "sapply(list(structure(1, class = 'mine')), mean)"),
        ('RNGkind("L\'Ecuyer-CMRG")', "runif(1)"),
        (f"long <- '{'é' * 20_000}'", "nchar(long, 'bytes')"),
        ("list2env <- c <- stop; rm(list = 'c')", "2"),
        ("", "if (requireNamespace('absent', quietly = TRUE)) absent::f() else 3"),
        ("writeLines('k <- 4', 'h.R'); source(file.path('.', 'h.R'))", "k"),
    ],
    ids=["s3", "generator", "long", "names", "optional", "source"],
)
def test_a_script_behaves_as_in_a_plain_rscript(call, monkeypatch, before, value):
    monkeypatch.setenv("LC_ALL", "C.UTF-8")
    method = script(f"list(coef = 1:3, value = {value}, seed = seed)", ", seed", before)
    (row,) = study(method=method, replicates=1).results.iloc
    plain = rscript(f"set.seed({row['seed']}); cat(format(fit(1, 1, 1, 1)$value, digits = 15))")
    assert row["value"] == pytest.approx(plain, rel=1e-12)


def test_a_script_sees_neither_another_script_nor_an_earlier_fit_or_folder(call, monkeypatch):
    Path("b.R").write_text("options(digits = 3)\nfit <- function(x, y, s) list(coef = 1:3)")
    body = 'd <- getOption("digits"); options(digits = 4); list(coef = 1:3, d = d, w = scan("w"))'
    for number in (1, 2):
        Path("w").write_text(str(number))
        rows = study(method={"b": RScript(Path("b.R").resolve()), "a": script(body)}).results
        assert rows[["d", "w"]].dropna().to_numpy().tolist() == [[7, number]] * 3
        Path("next").mkdir()
        shutil.copy("b.R", "next")
        monkeypatch.chdir("next")


def test_layout_and_comments_refit_nothing(call):
    before = study(method=script("list(coef=c(1,2,3))")).results["seconds"]
    method = script("\n list( coef = c(1,\n 2, 3) )", before="# A comment")
    assert study(method=method).results["seconds"].equals(before)


def test_no_state_passes_from_one_fit_to_the_next(call):
    state = "n <- 0; e <- new.env(); e$k <- 0; count <- local({ m <- 0; function() m <<- m + 1 })"
    body = """n <<- n + 1; e$k <- e$k + 1; seen <- exists("added"); added <<- 1
      list(coef = 1:3, total = n + e$k + count() + seen)"""
    assert study(method=script(body, before=state)).results["total"].tolist() == [3, 3, 3]


def test_a_file_that_r_reads_is_an_input_and_one_that_it_writes_is_not(call, capsys):
    body = """cat(".", file = "log.txt", append = TRUE)
      list(coef = 1:3, w = if (seed == rare) read.csv(paste0("w", ".", "csv"))$w else 0)"""
    script(body, ", seed, rare")
    method = RScript("fit.R", rare=int(Streams(0, 37)("fit").integers(2**31)))
    for w, done in ((1, 0), (1, 100), (2, 0)):
        Path("w.csv").write_text(f"w\n{w}\n")
        assert study(method=method, replicates=100).results["w"].sum() == w
        assert f": {done} done" in capsys.readouterr().out


def test_the_folder_has_the_versions_of_r_and_its_packages(call):
    study(method=script("list(coef = MASS::ginv(x) %*% y)"))
    theirs = run("Rscript", "-e", 'cat(format(getRversion()), packageDescription("MASS")$Version)')
    r, mass = theirs.split()[-2:]
    assert f"# R {r}\n# R package MASS {mass}\n" in Path("a/requirements.txt").read_text()


def test_a_misnamed_result_fails_and_na_is_not_converged(call):
    for body in ("list(coefficients = 1:3)", "lm(y ~ x)"):
        assert "but no coef" in study(method=script(body)).results["error"][0]
    assert not study(method=script("list(coef = 1:3, converged = NA)")).results["converged"].any()


def test_any_data_goes_to_r_and_several_named_estimates_come_back(call):
    Path("fit.R").write_text("""fit <- function(data, truth) {
      stopifnot(is.character(data$table$town), anyNA(data$table$age), truth$ate == 210)
      model <- lm(y ~ 1, data$table)
      y <- data$table$y
      list(t = list(values = c(ate = mean(y)), interval = confint(model, level = 0.9)[1, ],
                    level = 0.9),
           z = list(values = list(ate = mean(y), top = max(y)), standard_error = c(ate = 0.25),
                    k = 3))
    }""")
    done = survey({"r": RScript("fit.R")})
    np.testing.assert_allclose(done.results["ate"], means(16, 3).repeat(2))
    table = done.performance(estimand="ate")
    assert table[["method", "level", "intervals"]].to_numpy().tolist() == [
        ["r t", 0.9, 3],
        ["r z", 0.95, 3],
    ]
    assert done.results[["top", "k"]].count().tolist() == [3, 3]


class Genes(Setting):
    def draw(self, n_t, streams):
        table = pl.DataFrame({"gene": list("abc"), "z": [3.0, 0.0, 2 + streams("z").random()]})
        truth = {"support": {"a", "b"}, "prediction": [1.0, 5.0]}
        return Draw(data={"table": table, "links": sparse.eye_array(2)}, truth=truth)


def test_r_gives_a_selection_by_name_and_prediction_intervals(call):
    Path("fit.R").write_text("""fit <- function(data) list(
      support = with(data$table, gene[z > 1]),
      prediction_interval = cbind(0, 2 * diag(data$links)))""")
    (row,) = study(setting=Genes(), n_t=3, method=RScript("fit.R"), replicates=1).results.iloc
    assert row[["fdp", "power", "prediction_coverage", "prediction_width"]].tolist() == [
        0.5,
        0.5,
        0.5,
        2,
    ]


def test_a_regression_script_keeps_its_own_uses_of_the_later_names(call):
    method = script("list(coef = x[1, ], values = c(a = 1, b = 2), level = 3)")
    estimate = method.fit(MixedSources(d=12, n_s=20).draw(15, Streams(0, 0)), 0)
    assert (estimate.details, estimate.extra["values"].tolist()) == ({"level": 3}, [1, 2])


def test_variants_of_a_script_share_a_step(call):
    Path("fit.R").write_text("""step <- function(y) {
      cat(".", file = "steps", append = TRUE); Sys.sleep(0.02); mean(y) + runif(1)
    }
    fit <- function(data, k)
      list(values = c(ate = shared(step, data$table$y), after = runif(1)))""")
    method = {"_target_": RScript, "path": "fit.R", "axes": ["k"], "k": [1, 2, 3]}
    rows = survey({"r": method}).results
    assert Path("steps").read_text() == "..."
    assert rows["seconds"].min() >= 0.02  # at least the sleep, on any machine
    assert rows[["ate", "after"]].nunique().tolist() == [3, 3]


def test_a_test_in_r_gives_its_p_value_and_its_degrees_of_freedom(call):
    Path("t.R").write_text(
        "fit <- function(data, null) {\n"
        "  test <- t.test(data, mu = null$mu)\n"
        "  list(values = c(mu = mean(data)), standard_error = test$stderr, df = test$parameter,\n"
        "       p_value = test$p.value)\n"
        "}\n"
    )

    def normal(rng):
        return Draw(data=rng.normal(size=6), truth={"mu": 0}, null={"mu": 0.5})

    done = study(setting=normal, method={"t": RScript("t.R")})
    for row in done.estimates().itertuples():
        test = stats.ttest_1samp(done.draw(row.replicate).data, 0.5)
        assert (row.p_value, row.lower, row.upper) == pytest.approx(
            (test.pvalue, *test.confidence_interval())
        )
