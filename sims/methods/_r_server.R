# Serves one script, and answers the requests of _r_process.py, one for each line of input.
# The script runs in the global environment, as under Rscript. Nothing that it defines is seen here.
local(envir = new.env(parent = baseenv()), {
  folder <- commandArgs(trailingOnly = TRUE)[1]
  kinds <- c(null = 0L, double = 1L, logical = 2L, text = 3L, list = 4L, named = 5L, complex = 6L,
             attributed = 7L, labelled = 8L)
  script <- new.env()

  read_texts <- function(con, n) {
    one <- function(size) if (size < 0L) NA_character_ else rawToChar(readBin(con, "raw", size))
    `Encoding<-`(vapply(readBin(con, "integer", n), one, ""), "UTF-8")
  }

  read_value <- function(con) {
    head <- readBin(con, "integer", 2L)
    shape <- readBin(con, "integer", head[2])
    kind <- names(kinds)[head[1] + 1L]
    if (kind == "null") return(NULL)
    if (kind == "attributed") {
      value <- read_value(con)
      return(with_attributes(value, read_value(con)))
    }
    if (kind %in% c("list", "named")) {
      labels <- if (kind == "named") read_texts(con, shape)
      return(`names<-`(lapply(seq_len(shape), function(i) read_value(con)), labels))
    }
    if (kind == "text") {
      values <- read_texts(con, prod(shape))
    } else {
      values <- readBin(con, if (kind == "complex") "complex" else "double", prod(shape))
      if (anyNA(values)) values[is.na(values)] <- NA
      if (kind == "logical") values <- values != 0
    }
    if (length(shape) > 1L) dim(values) <- shape
    values
  }

  # Numbers arrive as doubles, and automatic row names as their count.
  with_attributes <- function(value, given) {
    if (!is.null(given[["levels"]])) value <- as.integer(value)
    if (is.numeric(given[["row.names"]])) given$row.names <- .set_row_names(as.integer(given$row.names))
    for (name in names(given)) attr(value, name) <- given[[name]]
    value
  }

  write_texts <- function(con, texts) {
    bytes <- lapply(enc2utf8(texts), charToRaw)
    writeBin(lengths(bytes, use.names = FALSE), con)
    for (one in bytes) writeBin(one, con)
  }

  write_value <- function(con, value) {
    head <- function(kind, shape) writeBin(as.integer(c(kinds[[kind]], length(shape), shape)), con)
    if (isS4(value) && inherits(value, "Matrix")) value <- as.matrix(value)
    if (inherits(value, "Date")) value <- format(value)
    if (inherits(value, "POSIXt")) value <- format(as.POSIXct(value), "%Y-%m-%dT%H:%M:%OS3Z", "UTC")
    if (inherits(value, "difftime")) value <- as.numeric(value, units = "secs")
    if (is.complex(value)) value <- list(real = Re(value), imaginary = Im(value))
    if (is.character(value) || is.factor(value)) {
      head("text", length(value))
      write_texts(con, as.character(value))
    } else if (is.numeric(value) || is.logical(value)) {
      labels <- if (is.matrix(value)) rownames(value) else names(value)
      if (length(labels)) {
        head("labelled", length(labels))
        write_texts(con, labels)
      }
      shape <- if (is.null(dim(value))) length(value) else dim(value)
      head(if (is.logical(value)) "logical" else "double", shape)
      writeBin(as.double(value), con)
    } else if (is.list(value)) {
      value <- unclass(value)
      head(if (is.null(names(value))) "list" else "named", length(value))
      if (!is.null(names(value))) write_texts(con, names(value))
      for (i in seq_along(value)) write_value(con, value[[i]])
    } else {
      head("null", 0L)
    }
  }

  # The packages that code names in one of these calls, also inside its functions.
  packages_in <- function(code, calls, skipped = character()) {
    if (!is.recursive(code)) return(character())
    called <- if (is.call(code) && is.name(code[[1]])) as.character(code[[1]]) else ""
    if (called %in% skipped) return(character())
    if (called %in% calls && length(code) > 1L) {
      is_literal <- is.character(code[[2]]) || is.name(code[[2]]) && is.null(code$character.only)
      return(if (is_literal) as.character(code[[2]]))
    }
    inner <- function(i) if (is.recursive(code[[i]])) packages_in(code[[i]], calls, skipped)
    unlist(lapply(seq_along(code), inner))
  }

  # The code of one file, without its comments and its layout.
  bare <- function(code) {
    lines <- lapply(code, deparse, 500L, control = c("digits17", "keepInteger", "keepNA"))
    paste(trimws(unlist(lines)), collapse = " ")
  }

  strings_in <- function(code) {
    if (is.character(code)) return(code[!is.na(code) & nchar(code, "bytes") < 1024L])
    if (!is.recursive(code)) return(character())
    inner <- function(i) if (is.recursive(code[[i]]) || is.character(code[[i]])) strings_in(code[[i]])
    unlist(lapply(seq_along(code), inner))
  }

  # R's readers and writers all open one of these connections. Tracing them shows which files a
  # script uses. The server's own go through `untraced`.
  untraced <- base::file
  note_file <- function(path, mode) {
    if (!is.character(path) || length(path) != 1L || path %in% c("", "stdin", NA)) return()
    is_sourced <- path %in% script$sourced
    path <- path.expand(path)
    if (!grepl("^(/|[A-Za-z]:)", path)) path <- file.path(getwd(), path)
    if (is_sourced || any(startsWith(path, c(.libPaths(), R.home(), tempdir(), folder)))) return()
    kind <- if (grepl("^[wa]", mode)) "written" else "read"
    script[[kind]] <- union(script[[kind]], path)
  }
  for (name in c("file", "gzfile", "bzfile", "xzfile")) {
    tracer <- as.call(list(note_file, quote(description), quote(open)))
    suppressMessages(trace(name, tracer, print = FALSE, where = baseenv()))
  }

  # A package that a fit loads later stands by its DESCRIPTION, which has its version.
  note_late_packages <- function() {
    for (package in setdiff(loadedNamespaces(), script$packages)) {
      script$read <- union(script$read, file.path(getNamespaceInfo(package, "path"), "DESCRIPTION"))
    }
  }

  # The variables of the script, and of the closures and environments that these hold.
  variables_from <- function(env, kept = list()) {
    is_known <- any(vapply(kept, function(one) identical(one$env, env), NA))
    if (is_known || isNamespace(env) || environmentName(env) %in% c("base", "R_EmptyEnv")) return(kept)
    names <- Filter(function(name) !bindingIsActive(name, env), ls(env, all.names = TRUE))
    values <- tryCatch(mget(setdiff(names, "..."), env), error = function(e) NULL)
    if (is.null(values)) return(kept)
    kept <- c(kept, list(list(env = env, names = ls(env, all.names = TRUE), values = values)))
    for (i in seq_along(values)) {
      if (startsWith(names(values)[i], ".__")) next  # the tables of S3 and S4
      inner <- if (is.function(values[[i]])) environment(values[[i]]) else values[i][[1]]
      if (is.environment(inner)) kept <- variables_from(inner, kept)
    }
    kept
  }

  # A file that travelled with the script stands in for one that this machine lacks.
  travelled <- function(file, ...) {
    call <- match.call(base::source)
    call[[1]] <- quote(base::source)
    call$file <- file
    if (is.character(file)) script$sourced <- union(script$sourced, file)
    if (is.character(file) && file %in% names(script$texts) && !file.exists(file)) {
      call$file <- tempfile(fileext = ".R")
      writeLines(script$texts[[file]], call$file, useBytes = TRUE)
    }
    eval(call, parent.frame())
  }

  # f(...), once for all fits of a draw. As in Python, the step has random numbers of its own.
  shared <- function(f, ...) {
    now <- function() as.numeric(Sys.time()) + script$seconds_saved
    call <- list(f, ...)
    if (is.null(script$seconds_saved)) script$seconds_saved <- 0
    start <- now()
    step <- Find(function(known) identical(known$call, call), script$steps)
    if (is.null(step)) {
      state <- get(".Random.seed", globalenv())
      on.exit(assign(".Random.seed", state, globalenv()))
      set.seed(bitwXor(as.integer(script$seed), sum(utf8ToInt(paste(deparse(f), collapse = "")))))
      warned <- list()
      value <- withCallingHandlers(f(...), warning = function(w) {
        warned <<- c(warned, list(w))
        tryInvokeRestart("muffleWarning")
      })
      step <- list(call = call, value = value, warned = warned, seconds = now() - start)
      script$steps <- c(script$steps, list(step))
    }
    for (w in step$warned) warning(w)
    script$seconds_saved <- script$seconds_saved + step$seconds - (now() - start)
    step$value
  }

  define <- function(texts) {
    script$texts <- texts
    parsed <- lapply(texts, function(text) parse(text = text, keep.source = FALSE))
    code <- unlist(lapply(unname(parsed), as.list), recursive = FALSE)
    needed <- packages_in(code, c("::", ":::", "library"), c("if", "switch", "try", "tryCatch"))
    for (package in setdiff(needed, packages_in(code, c("requireNamespace", "require")))) {
      if (!nzchar(system.file(package = package))) {
        stop("the R package ", package, " is not installed.", call. = FALSE)
      }
      loadNamespace(package)  # so that no fit is timed with it
    }
    for (package in packages_in(code, c("::", ":::", "library", "require", "requireNamespace"))) {
      requireNamespace(package, quietly = TRUE)
    }
    not_applicable <- function(reason = "") {
      stop(structure(list(message = reason), class = c("not_applicable", "error", "condition")))
    }
    offered <- list(not_applicable = not_applicable, shared = shared, source = travelled)
    attach(offered, 2L, "cstl", FALSE)
    set.seed(0L)
    eval(parsed[[1]], globalenv())
    script$fit <- get0("fit", globalenv(), "function", inherits = FALSE)
    if (is.null(script$fit)) stop("it defines no function fit.", call. = FALSE)
    script$state <- list(options = options(), folder = getwd(), generator = RNGkind(),
                         variables = variables_from(globalenv()))
    script$packages <- sort(loadedNamespaces())
    versions <- vapply(script$packages, function(name) unname(getNamespaceVersion(name)), "")
    versions <- c(R = as.character(getRversion()), versions[versions != as.character(getRversion())])
    list(takes = names(formals(script$fit)), code = vapply(parsed, bare, "", USE.NAMES = FALSE),
         sourced = script$sourced, texts = unique(strings_in(code)),
         packages = names(versions), versions = unname(versions))
  }

  # Each fit starts as the script left R, whatever an earlier fit has changed.
  restore <- function(state, seed) {
    for (one in state$variables) {
      added <- setdiff(ls(one$env, all.names = TRUE, sorted = FALSE), one$names)
      rm(list = added[!startsWith(added, ".__")], envir = one$env)
      now <- mget(names(one$values), one$env, ifnotfound = list(NULL))
      is_same <- vapply(seq_along(now), function(i) identical(now[i], one$values[i]), NA)
      list2env(one$values[!is_same], one$env)
    }
    if (!identical(options(), state$options)) options(state$options)
    setwd(state$folder)
    if (!identical(RNGkind(), state$generator)) {
      suppressWarnings(do.call(RNGkind, as.list(state$generator)))
    }
    set.seed(seed)
  }

  respond <- function(request) {
    if (!is.null(request[["texts"]])) return(define(request$texts))
    # By name, so that the call in an error or a traceback does not spell out the data.
    arguments <- c(request$data, request$named)
    symbols <- lapply(names(arguments), as.name)
    names(symbols) <- c(rep("", length(request$data)), names(request$named))
    frame <- list2env(c(arguments, fit = script$fit), parent = globalenv())
    if (!identical(script$draw, request$draw)) script$steps <- NULL
    list2env(list(draw = request$draw, seed = request$seed, seconds_saved = NULL), script)
    restore(script$state, request$seed)
    eval(as.call(c(quote(fit), symbols)), frame)
  }

  input <- untraced("stdin", "r")
  while (length(readLines(input, 1L))) {
    con <- untraced(file.path(folder, "request"), "rb", raw = TRUE)
    request <- read_value(con)
    close(con)
    warned <- script$read <- script$written <- character()
    answer <- tryCatch(
      withCallingHandlers(list(value = respond(request)), warning = function(w) {
        if (getOption("warn") >= 0L) warned <<- union(warned, conditionMessage(w))
        if (getOption("warn") < 2L) tryInvokeRestart("muffleWarning")
      }),
      not_applicable = function(e) list(not_applicable = conditionMessage(e)),
      error = function(e) list(error = conditionMessage(e))
    )
    while (sink.number()) sink()
    if (length(script$packages)) note_late_packages()
    files <- list(read = script$read, written = script$written)
    con <- untraced(file.path(folder, "answer"), "wb", raw = TRUE)
    write_value(con, c(answer, files, list(warnings = warned), seconds_saved = script$seconds_saved))
    close(con)
    cat("<cstl: done>\n")
    flush(stdout())
  }
})
