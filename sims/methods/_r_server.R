# Answers the requests of _r_process.py, one for each line of input.
local({
  folder <- commandArgs(trailingOnly = TRUE)[1]
  kinds <- c(null = 0L, double = 1L, logical = 2L, text = 3L, list = 4L, named = 5L)
  scripts <- new.env()

  read_texts <- function(con, n) `Encoding<-`(readBin(con, "character", n), "UTF-8")

  read_value <- function(con) {
    head <- readBin(con, "integer", 2L)
    shape <- readBin(con, "integer", head[2])
    kind <- names(kinds)[head[1] + 1L]
    if (kind == "null") return(NULL)
    if (kind == "text") return(read_texts(con, shape))
    if (kind %in% c("list", "named")) {
      labels <- if (kind == "named") read_texts(con, shape)
      return(`names<-`(lapply(seq_len(shape), function(i) read_value(con)), labels))
    }
    values <- readBin(con, "double", prod(shape))
    if (kind == "logical") values <- values != 0
    if (length(shape) > 1L) dim(values) <- shape
    values
  }

  write_texts <- function(con, texts) {
    bytes <- lapply(enc2utf8(texts), charToRaw)
    writeBin(lengths(bytes, use.names = FALSE), con)
    for (one in bytes) writeBin(one, con)
  }

  write_value <- function(con, value) {
    head <- function(kind, shape) writeBin(as.integer(c(kinds[[kind]], length(shape), shape)), con)
    if (isS4(value) && inherits(value, "Matrix")) value <- as.matrix(value)
    if (is.character(value) || is.factor(value)) {
      head("text", length(value))
      write_texts(con, as.character(value))
    } else if (is.numeric(value) || is.logical(value)) {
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

  # The packages that code loads with library() or names with ::, also inside its functions.
  packages_in <- function(code) {
    if (!is.recursive(code)) return(character())
    called <- if (is.call(code) && is.name(code[[1]])) as.character(code[[1]]) else ""
    if (called %in% c("::", ":::", "library") && length(code) > 1L) {
      is_literal <- is.character(code[[2]]) || is.name(code[[2]]) && is.null(code$character.only)
      return(if (is_literal) as.character(code[[2]]))
    }
    unlist(lapply(seq_along(code), function(i) if (is.recursive(code[[i]])) packages_in(code[[i]])))
  }

  seed_with <- function(seed) set.seed(seed, "default", "default", "default")

  define <- function(key, texts, keys) {
    code <- lapply(texts, function(text) parse(text = text, keep.source = FALSE))
    for (package in unique(unlist(lapply(code, packages_in)))) {
      if (!requireNamespace(package, quietly = TRUE)) {
        stop("the R package ", package, " is not installed.", call. = FALSE)
      }
    }
    given <- new.env(parent = globalenv())
    own <- new.env(parent = given)
    given$not_applicable <- function(reason = "") {
      stop(structure(list(message = reason), class = c("not_applicable", "error", "condition")))
    }
    given$source <- function(file, ...) {
      if (file %in% names(code)) eval(code[[file]], own) else base::source(file, own)
    }
    seed_with(0L)
    eval(code[[1]], own)
    if (!is.function(own$fit)) stop("it defines no function fit(x, y, sources).", call. = FALSE)
    takes <- names(formals(own$fit))
    unknown <- setdiff(unlist(keys), takes)
    if (!"..." %in% takes && (length(takes) < 3L || length(unknown))) {
      wanted <- paste(c("x", "y", "sources", unlist(keys)), collapse = ", ")
      stop("its function must be fit(", wanted, ").", call. = FALSE)
    }
    scripts[[key]] <- own$fit
    takes
  }

  respond <- function(request) {
    if (!is.null(request[["define"]])) return(define(request$define, request$texts, request$keys))
    # By name, so that the call in an error or a traceback does not spell out the data.
    arguments <- c(`names<-`(request$data, c(".x", ".y", ".sources")), request$named)
    symbols <- `names<-`(lapply(names(arguments), as.name), c("", "", "", names(request$named)))
    frame <- list2env(c(arguments, fit = scripts[[request$script]]), parent = globalenv())
    seed_with(request$seed)
    eval(as.call(c(quote(fit), symbols)), frame)
  }

  input <- file("stdin", "r")
  while (length(readLines(input, 1L))) {
    con <- file(file.path(folder, "request"), "rb", raw = TRUE)
    request <- read_value(con)
    close(con)
    warned <- character()
    answer <- tryCatch(
      withCallingHandlers(list(value = respond(request)), warning = function(w) {
        warned <<- union(warned, conditionMessage(w))
        invokeRestart("muffleWarning")
      }),
      not_applicable = function(e) list(not_applicable = conditionMessage(e)),
      error = function(e) list(error = conditionMessage(e))
    )
    while (sink.number()) sink()
    con <- file(file.path(folder, "answer"), "wb", raw = TRUE)
    write_value(con, c(answer, list(warnings = warned)))
    close(con)
    cat("<cstl: done>\n")
    flush(stdout())
  }
})
