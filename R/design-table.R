# Data that live in a database, as a dbplyr table. Only the columns in use are fetched, and where a
# method needs only a window of scores, only its rows.

#' Whether data are a table in a database
#' @param data Any object.
#' @noRd
is_table <- function(data) {
  inherits(data, "tbl_lazy")
}

#' The expressions that a set of requests and a subset evaluate
#' @param wants Named list of requests for `read_frame()`.
#' @param subset An unevaluated expression, or `NULL`.
#' @noRd
wanted_exprs <- function(wants, subset) {
  c(unlist(lapply(unname(wants), function(want) c(want$exprs, want$sum))), subset)
}

#' A table with only the columns that some expressions use
#' @param table A dbplyr table.
#' @param exprs List of expressions.
#' @noRd
used_columns <- function(table, exprs) {
  need_package("dbplyr", "read a table in a database")
  used <- unlist(lapply(exprs, all.vars))
  columns <- if ("." %in% used) colnames(table) else intersect(colnames(table), used)
  if (!length(columns)) check_known(used, stats::setNames(nm = colnames(table)), emptyenv())
  dplyr::select(dplyr::ungroup(table), dplyr::all_of(columns))
}

#' The number of rows in a table
#' @param table A dbplyr table.
#' @noRd
count_rows <- function(table) {
  as.double(dplyr::collect(dplyr::summarise(table, rows = !!quote(n())))$rows)
}

#' Fetch a table, unless it is too large for memory
#' @param table A dbplyr table.
#' @noRd
fetch_rows <- function(table) {
  check_memory(
    24 * count_rows(table) * ncol(table),
    "Filter the table in the database first, or give a narrower `bandwidth` as a number."
  )
  dplyr::collect(table)
}

#' Whether an expression gives each row a value that does not depend on the other rows
#' @param expr An expression.
#' @noRd
is_rowwise <- function(expr) {
  rowwise <- c(
    "(", "I", "+", "-", "*", "/", "^", ":", "==", "!=", "<", "<=", ">", ">=", "&", "|", "!", "%in%",
    "c", "log", "log1p", "exp", "sqrt", "abs", "round", "factor", "as.factor", "ifelse", "is.na"
  )
  if (!is.call(expr)) return(TRUE)
  is_call_to(expr, rowwise) && all(vapply(as.list(expr)[-1], is_rowwise, NA))
}

#' The rows of a table with scores within some distance of the cutoff, and a few more
#'
#' The margin covers the rounding of numbers in SQL, and time zones.
#' @param table A dbplyr table.
#' @param about List with the score's `name` and `empty`.
#' @param cutoff Number.
#' @param reach Numeric vector: the distances below and above.
#' @noRd
filter_window <- function(table, about, cutoff, reach) {
  day <- if (inherits(about$empty, "Date")) 1 else if (is_time(about$empty)) 86400 else 0
  ends <- cutoff + c(-1, 1) * (reach + day + 1e-6 * (abs(cutoff) + reach))
  score <- as.symbol(about$name)
  # SQLite keeps dates as numbers or as text, and cannot compare the two.
  untyped <- inherits(table, "tbl_SQLiteConnection")
  if (!untyped) ends <- from_scale(ends, about)
  inside <- bquote(.(score) >= .(ends[1]) & .(score) <= .(ends[2]))
  if (untyped) inside <- bquote((.(inside)) | typeof(.(score)) == "text")
  dplyr::filter(table, !!inside)
}

#' About `size` rows of a table, drawn at random in the database
#' @param table A dbplyr table.
#' @param size,total Numbers of rows.
#' @noRd
sample_table <- function(table, size, total) {
  uniform <- if (inherits(table, "tbl_SQLiteConnection")) {
    "(RANDOM() / 18446744073709551616.0 + 0.5)"
  } else if (inherits(table, c("tbl_PqConnection", "tbl_PostgreSQLConnection"))) {
    "RANDOM()"
  }
  if (is.null(uniform)) return(dplyr::slice_sample(table, n = size))
  dplyr::filter(table, !!dbplyr::sql(uniform) < !!(size / total))
}

#' What a method that needs only the rows within its bandwidth tells `read_design()`
#' @param bandwidth,bias_bandwidth The user's arguments.
#' @param ... Arguments of `local_method()` other than the design.
#' @noRd
table_window <- function(bandwidth, bias_bandwidth = NULL, ...) {
  list(bandwidth = bandwidth %||% "mserd", bias_bandwidth = bias_bandwidth, settings = list(...))
}

#' Bandwidths selected on a sample, and shrunk at their rates to suit the whole table
#' @param sample A design.
#' @param window List from `table_window()`.
#' @param share Number: the sample's share of the table's rows.
#' @return A list like an `rd_bandwidth()` result.
#' @noRd
rescale_bandwidths <- function(sample, window, share) {
  method <- do.call(local_method, c(list(sample), window$settings))
  sample$share <- share
  chosen <- resolve_bandwidths(sample, method, window$bandwidth, window$bias_bandwidth)
  structure(class = "rd_bandwidth", list(
    bandwidth = chosen$h, bias_bandwidth = chosen$b, selector = chosen$selector,
    format_version = format_version
  ))
}

#' How far from the cutoff a window reaches, below and above
#' @param window List from `table_window()`, whose bandwidths are not selectors.
#' @param about List with the score's `name` and `empty`.
#' @return A numeric vector, or `NULL` if the bandwidths are not positive finite numbers.
#' @noRd
window_reach <- function(window, about) {
  pairs <- lapply(c(window["bandwidth"], window["bias_bandwidth"]), function(x) {
    if (inherits(x, "rd_bandwidth")) return(pmax(x$bandwidth, x$bias_bandwidth))
    if (inherits(x, "difftime")) x <- as.double(x, units = score_unit(about) %||% "days")
    if (is.null(x)) 0 else if (is.numeric(x) && all(x > 0, !is.na(x))) max(x, 0) else NA
  })
  rho <- window$settings$control[["rho"]]
  reach <- pmax(pairs[[1]] / min(1, if (is_number(rho)) rho), pairs[[2]])
  if (all(is.finite(reach) & reach > 0)) rep_len(reach, 2)
}

#' Read a design from a table, fetching only the rows within the bandwidth where that is possible
#' @param table A dbplyr table.
#' @param exprs List of the expressions to evaluate; the second is the score.
#' @param cutoff The user's `cutoff`.
#' @param window List from `table_window()`.
#' @param read Function that reads the design from a table or a data frame.
#' @return A design. If its bandwidths were selected on a sample, they are in `sampled`.
#' @noRd
read_table_design <- function(table, exprs, cutoff, window, read) {
  table <- used_columns(table, exprs)
  about <- list(name = expr_name(exprs[[2]]))
  about$empty <- dplyr::collect(utils::head(table, 1))[[about$name]][0]
  comparable <- is.numeric(about$empty) || inherits(about$empty, c("Date", "POSIXct"))
  if (!comparable || !all(vapply(exprs, is_rowwise, NA))) return(read(table))

  total <- count_rows(table)
  most <- check_number(getOption("rdscope.max_fetch", 5e6), "options(rdscope.max_fetch)", 100)
  sampled <- NULL
  if (is.character(window$bandwidth) || is.character(window$bias_bandwidth)) {
    if (total <= most) return(read(table))
    rows <- fetch_rows(sample_table(table, most, total))
    sampled <- rescale_bandwidths(suppressWarnings(read(rows)), window, nrow(rows) / total)
    window <- table_window(sampled)
  }
  reach <- window_reach(window, about)
  if (is.null(reach)) return(read(table))
  design <- read_window(table, about, read_cutoff(cutoff, about), reach, read)
  note(
    design$log, "database", "Fetched only the ", format_count(design$n_data), " of ",
    count_of(total, "row"), " near the cutoff, so counts and plots cover only these."
  )
  if (!is.null(sampled)) {
    note(
      design$log, "sampled_bandwidth", "The bandwidth was selected on ",
      count_of(nrow(rows), "row"), " drawn in the database, and rescaled to the whole table. ",
      "set.seed() does not fix that draw: to repeat this result, give the bandwidths as numbers."
    )
  }
  c(design, list(sampled = sampled, windowed = design$n_data < total))
}

#' Read a design from the rows of a table that lie within some distance of the cutoff
#' @param table A dbplyr table.
#' @param about List with the score's `name` and `empty`.
#' @param cutoff Number.
#' @param reach Numeric vector: the distances below and above.
#' @param read Function that reads the design from a data frame.
#' @noRd
read_window <- function(table, about, cutoff, reach, read) {
  rows <- fetch_rows(filter_window(table, about, cutoff, reach))
  score <- as_number(mark_missing(rows[[about$name]]), about$name)
  if (any(score < cutoff, na.rm = TRUE) && any(score > cutoff, na.rm = TRUE)) return(read(rows))
  abort(
    "thin", "The table has no ", quoted(about$name), " on one side of the cutoff (",
    format_score(cutoff, about), ") within the bandwidth (", format_distance(max(reach), about),
    "). Check `cutoff`, or use a wider `bandwidth`."
  )
}
