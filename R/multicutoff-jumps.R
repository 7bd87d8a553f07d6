# The jumps and their covariance. A "part" is the plain or the bias-corrected half of them: a list
# with `jump`, the `working` variances, a sparse `root` F of the covariance V = F'F and, without
# clusters, each jump's covariance with its next `neighbour`.

#' The jumps at the usable cutoffs
#' @param units List from `mc_units()`.
#' @param windows List from `mc_windows()`.
#' @param layout List from `mc_layout()`.
#' @param design List from `read_design()`.
#' @param threads Integer.
#' @return A list. Per cutoff: `row` (of the table), `cutoff`, the doses `from` and `to` (unassigned
#'   and assigned), `constant`, perhaps `cluster`, and the matrices `sides`. Also the parts `plain`
#'   and `bc`, the same for the dose `received`, `method` and `sign`.
#' @noRd
mc_first_step <- function(units, windows, layout, design, threads) {
  used <- which(windows$used)
  schedule <- take_rows(layout$schedule, used)
  doses <- schedule[c("dose_below", "dose_above")[if (design$sign > 0) 1:2 else 2:1]]
  jumps <- list(
    row = schedule$row, cutoff = schedule$cutoff, from = doses[[1]], to = doses[[2]],
    constant = as.integer(windows$status[used] == "constant fit"),
    cluster = windows$jump_cluster[used], method = windows$method, sign = design$sign,
    sides = lapply(windows[c("first", "count", "h", "b")], function(x) x[, used, drop = FALSE])
  )
  rows <- mc_window_rows(jumps)
  y <- units$y[rows]
  jumps <- c(jumps, mc_take_jumps(jumps, units, y, threads))
  noise <- 1e-11 * stats::sd(y) + 4 * .Machine$double.eps * abs(y[1])
  if (all(mc_variances(jumps$bc) <= noise^2 * jumps$bc$working)) {
    abort(
      "no_variation", quoted(design$info$outcome$name), " is constant on each side of every ",
      "cutoff, or is fitted exactly, so there is no standard error. Check the outcome, or give a ",
      "wider `bandwidth`."
    )
  }
  if (!is.null(units[["treatment"]])) {
    jumps$received <- mc_take_jumps(jumps, units, units$treatment[rows], threads)
  }
  jumps
}

#' The rows of every side in turn; a row that two cutoffs share comes twice
#' @param jumps List with `sides`.
#' @noRd
mc_window_rows <- function(jumps) {
  sequence(as.vector(jumps$sides$count), as.vector(jumps$sides$first) + 1L)
}

#' The parts `plain` and `bc` for some outcomes, assigned minus unassigned
#' @param jumps List with `cutoff`, `constant`, `sides`, `method` and `sign`.
#' @param units List with `score`, `weights` and `cluster`.
#' @param y Numeric vector over `mc_window_rows()`; or a matrix, which gets jumps and no covariance.
#' @param threads Integer.
#' @noRd
mc_take_jumps <- function(jumps, units, y, threads) {
  reply <- check_status(engine("mc_jumps", c(
    units[c("score", "weights")], jumps$sides, jumps[c("cutoff", "constant", "method")], list(
      cluster = if (startsWith(jumps$method$vce, "cr")) units$cluster, y = y,
      covariance = !is.matrix(y), threads = threads
    )
  )))
  lapply(c(plain = "", bc = "_bc"), function(suffix) {
    own <- function(name) reply[[paste0(name, suffix)]]
    jump <- jumps$sign * own("jump")
    if (is.matrix(y)) return(list(jump = jump))
    if (!is.finite(sum(jump, own("value")^2))) check_status(list(status = "overflow"))
    root <- c(reply[c("row", "column", "rows")], list(value = own("value"), columns = length(jump)))
    list(jump = drop(jump), working = own("working"), root = root, neighbour = own("neighbour"))
  })
}

#' The jumps at the cutoffs where the dose changes
#' @param jumps List from `mc_first_step()`.
#' @noRd
mc_dose_jumps <- function(jumps) {
  keep <- mc_differs(jumps$from, jumps$to)
  if (all(keep)) return(jumps)
  subset_part <- function(part) {
    root <- part$root
    inside <- keep[root$column]
    root[c("row", "column", "value")] <- take_rows(root[c("row", "column", "value")], inside)
    root[c("column", "columns")] <- list(cumsum(keep)[root$column], sum(keep))
    neighbour <- if (!is.null(part$neighbour)) (part$neighbour * c(keep[-1], FALSE))[keep]
    list(jump = part$jump[keep], working = part$working[keep], root = root, neighbour = neighbour)
  }
  fields <- c("row", "cutoff", "from", "to", "constant", "cluster")
  jumps[fields] <- take_rows(jumps[fields], keep)
  jumps$sides <- lapply(jumps$sides, function(x) x[, keep, drop = FALSE])
  jumps[c("plain", "bc")] <- lapply(jumps[c("plain", "bc")], subset_part)
  if (!is.null(jumps$received)) jumps$received <- lapply(jumps$received, subset_part)
  jumps
}

#' F x, so that `crossprod()` of the result is x'V x
#' @param root Sparse matrix: a list with `row`, `column`, `value`, `rows` and `columns`.
#' @param x Numeric vector or matrix.
#' @noRd
mc_multiply <- function(root, x) {
  engine("mc_root_multiply", list(root = root, x = x))$product
}

#' The transpose of a sparse matrix
#' @param root List, as for `mc_multiply()`.
#' @noRd
mc_transpose <- function(root) {
  list(
    row = root$column, column = root$row, value = root$value, rows = root$columns,
    columns = root$rows
  )
}

#' The sums of squares of the rows of a sparse matrix that has no repeated entries but zeros
#' @param root List, as for `mc_multiply()`.
#' @noRd
mc_row_squares <- function(root) {
  root$value <- root$value^2
  drop(mc_multiply(root, rep(1, root$columns)))
}

#' The variance of each jump
#' @param part List with a `root`.
#' @noRd
mc_variances <- function(part) {
  mc_row_squares(mc_transpose(part$root))
}

#' The covariance of the jumps as a full matrix
#' @param part List with a `root`.
#' @param remedy String for `check_memory()`.
#' @noRd
mc_dense_covariance <- function(part, remedy) {
  count <- part$root$columns
  check_memory(24 * as.double(count)^2, remedy)
  covariance <- matrix(0, count, count)
  for (columns in mc_chunks(count, part$root$rows)) {
    units <- matrix(0, count, length(columns))
    units[cbind(columns, seq_along(columns))] <- 1
    covariance[, columns] <- mc_multiply(mc_transpose(part$root), mc_multiply(part$root, units))
  }
  covariance
}

#' The numbers 1 to `count` in runs, such that a matrix with a column for each of a run stays small
#' @param count Integer.
#' @param rows Number of rows of that matrix.
#' @noRd
mc_chunks <- function(count, rows) {
  unname(split(seq_len(count), (seq_len(count) - 1) %/% max(1, 2e6 %/% rows)))
}

#' V^-1 x, or `NULL` if the covariance is singular
#' @param part List with `root`, `working` and perhaps `neighbour`.
#' @param x Numeric matrix.
#' @noRd
mc_solve <- function(part, x) {
  variance <- mc_variances(part)
  if (min(variance / part$working) <= 1e-16 * max(variance / part$working)) return(NULL)
  if (!is.null(part$neighbour)) {
    reply <- engine("mc_band_solve", list(diagonal = variance, neighbour = part$neighbour, x = x))
    return(if (reply$status == "ok") reply$solution)
  }
  if (length(unique(part$root$row)) <= length(variance)) return(NULL)
  spread <- sqrt(variance)
  covariance <- mc_dense_covariance(part, "Use weighting = \"precision\".")
  tryCatch(solve(covariance / outer(spread, spread), x / spread, tol = 1e-12) / spread,
    error = function(error) NULL
  )
}

#' Influence terms of weighted sums of the jumps: `crossprod()` of them is the sums' covariance
#' @param part List with a `root`.
#' @param weights Numeric matrix with a row per cutoff.
#' @param cluster Integer vector if the jumps themselves are clustered, else `NULL`.
#' @param residual Numeric vector or matrix: the jumps less their fit. Evaluated only with
#'   `cluster`.
#' @noRd
mc_influence <- function(part, weights, cluster, residual) {
  if (is.null(cluster)) return(mc_multiply(part$root, weights))
  count <- mc_cluster_counts(weights, cluster)
  factor <- ifelse(count > 1, sqrt(count / pmax(count - 1, 1)), NA)
  sums <- rowsum(weights * residual, cluster)
  sums * rep(factor, each = nrow(sums))
}

#' For each column of weights, the clusters of jumps that it draws on; infinite without clusters
#' @param weights Numeric matrix with a row per cutoff.
#' @param cluster Integer vector or `NULL`.
#' @noRd
mc_cluster_counts <- function(weights, cluster) {
  if (is.null(cluster)) rep(Inf, NCOL(weights)) else colSums(rowsum(abs(weights), cluster) > 0)
}
