# Records the engine calls that real use makes, and replays them with one argument damaged.

record_engine_calls <- function(code) {
  calls <- list()
  keep <- function(routine, args) {
    key <- paste(routine, toString(names(Filter(length, args))))
    calls[[key]] <<- calls[[key]] %||% list(routine = routine, args = args)
  }
  home <- asNamespace("rdscope")
  suppressMessages(trace("engine", bquote(.(keep)(routine, args)), print = FALSE, where = home))
  on.exit(suppressMessages(untrace("engine", where = home)))
  code
  calls
}

# The positions of the numeric vectors in a nested list.
numeric_leaves <- function(x, path = integer()) {
  if (!is.list(x)) return(if (is.numeric(unclass(x)) || is.logical(x) || is.raw(x)) list(path))
  places <- utils::head(which(!(names(x) %||% character(length(x))) %in% "info"), 40)
  do.call(c, lapply(places, function(i) numeric_leaves(x[[i]], c(path, i))))
}

damage <- function(x) {
  kept <- attributes(x)
  x <- as.vector(unclass(x))
  n <- length(x)
  if (n == 0) return(1)
  some <- sample.int(n, sample(c(1, ceiling(n / 2), n), 1))
  extremes <- switch(typeof(x),
    raw = as.raw(c(0, 255)),
    logical = c(NA, TRUE, FALSE),
    integer = c(NA, -1:2, min(max(x, 0L, na.rm = TRUE), 1e9L) + 1L, if (n > 1) 2147483647L),
    c(NA, Inf, -Inf, 0, -1, 1, 2, 1e308, -1e308, 5e-324, 1e-300, 1e150)
  )
  damaged <- switch(sample.int(9, 1),
    x[-1],
    x[0],
    rep(x[1], n),
    rev(x),
    if (is.double(x)) x * sample(c(1e300, 1e-300, -1), 1) else as.double(x),
    if (is.double(x)) round(x) else x[sample.int(n)],
    replace(x, some, sample(extremes, 1)),
    replace(x, some, sample(extremes, 1)),
    replace(x, some, sample(extremes, length(some), TRUE))
  )
  if (length(damaged) == n && typeof(damaged) == typeof(x)) attributes(damaged) <- kept
  damaged
}

# The status of each damaged call. A crash or a hang is what this looks for.
fuzz_call <- function(call, times) {
  leaves <- numeric_leaves(call$args)
  vapply(seq_len(if (length(leaves)) times else 0), function(i) {
    args <- call$args
    for (path in sample(leaves, min(length(leaves), sample(1:2, 1)))) {
      args[[path]] <- damage(args[[path]])
    }
    .Call(C_engine, call$routine, args)$status
  }, "")
}
