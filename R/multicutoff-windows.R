# The rows around each cutoff, and its bandwidths. Positions among the sorted rows count from 0, and
# matrices have a row per side (below, above) and a column per cutoff of the sorted schedule.

mc_states <- c(
  "used", "collinear scores", "too few distinct scores", "too few rows", "no rows on a side"
)

#' A design with one cutoff, on some of the rows
#' @param units List from `mc_units()`.
#' @param rows Integer vector, or `NULL` for all.
#' @param cutoff Number.
#' @param design List with `ties_above`, `sign`, `log` and `info`.
#' @noRd
mc_single_design <- function(units, rows, cutoff, design) {
  columns <- take_rows(units[c("y", "score", "weights", "cluster")], rows)
  n <- length(columns$score)
  c(
    columns, design[c("ties_above", "sign", "log", "info")],
    list(rows = seq_len(n), n = n, n_data = n, cutoff = cutoff)
  )
}

#' The design of the scores less the nearest cutoff of their group
#' @param units List from `mc_units()`.
#' @param places List from `mc_places()`.
#' @param design List from `read_design()`.
#' @noRd
mc_pooled_design <- function(units, places, design) {
  about <- design$info$score
  if (!any(colSums(places$count > 0) == 2)) {
    many <- length(places$cutoff) > design$n / 10
    abort(
      "cutoff", "None of the ", count_of(length(places$cutoff), "cutoff"), " has rows on both ",
      "sides: ", quoted(about$name), " runs from ",
      list_of(format_score(range(design$score), about), last = "to"), ", and the cutoffs from ",
      list_of(format_score(range(places$cutoff), about), last = "to"), ". ",
      if (many) mc_pooling_hint else "Give the cutoffs on the score's scale, and do not centre it."
    )
  }
  if (all(units$y == units$y[1])) {
    abort(
      "no_variation", quoted(design$info$outcome$name), " is ", format_number(units$y[1]),
      " in every row, so there is no jump to estimate. Check the outcome and `subset`."
    )
  }
  units$score <- units$score - rep.int(places$cutoff, places$nearest)
  pooled <- sort_design(mc_single_design(units, NULL, 0, design))
  pooled$info$score$name <- paste(about$name, "- cutoff")
  unit <- score_unit(about)
  if (!is.null(unit)) pooled$info$score$empty <- as.difftime(double(), units = unit)
  pooled
}

mc_pooling_hint <- paste(
  "With so few rows per cutoff, pool them: use rd_estimate() on the score minus the cutoff."
)

#' The pooled estimate in the columns of `tidy()`, or `NULL` with a note
#' @param pooled Design from `mc_pooled_design()`.
#' @param method List from `local_method()`.
#' @param chosen List from `mc_bandwidths()`.
#' @param level Number.
#' @noRd
mc_pooled <- function(pooled, method, chosen, level) {
  tryCatch(
    {
      widths <- chosen$pooled %||% select_bandwidths(pooled, method)
      fit <- local_fit(pooled, method, widths$h, widths$b)
      check_local_status(fit, pooled, method)
      effect_table(
        "pooled", fit$estimate, sqrt(drop(fit$vcov)), fit$estimate_bc, sqrt(drop(fit$vcov_bc)),
        level
      )
    },
    rdscope_error = function(error) {
      note(pooled$log, "no_pooled", "There is no pooled estimate. ", conditionMessage(error))
      NULL
    }
  )
}

#' Settle the bandwidths of every side, and which cutoffs can be used
#' @param units List from `mc_units()`.
#' @param places List from `mc_places()`.
#' @param chosen List from `mc_bandwidths()`.
#' @param method List from `local_method()`.
#' @param control Named list of settings.
#' @param design List from `read_design()`.
#' @return A list of the engine's matrices, with `status` and `used` per cutoff, the `method` for
#'   the jumps, and the `jump_cluster` of each cutoff if the jumps themselves are clustered.
#' @noRd
mc_windows <- function(units, places, chosen, method, control, design) {
  reply <- engine("mc_windows", c(
    units[c("score", "weights", "cluster")], places[c("cutoff", "first", "count", "cap")],
    chosen[c("h", "b")], list(
      method = method, min_units = control$min_rows,
      widen_to = if (chosen$selector == "given") 0 else control$widen_to
    )
  ))
  windows <- lapply(reply[names(reply) != "status"], matrix, nrow = 2)
  windows$status <- mc_states[pmax(windows$state[1, ], windows$state[2, ])]
  if (control$thin == "constant") {
    windows$status[windows$status != "used" & colSums(windows$inside >= 2) == 2] <- "constant fit"
  }
  windows$used <- windows$status %in% c("used", "constant fit")
  windows$method <- method
  if (!any(windows$used)) mc_stop_thin(windows, method, control, design)
  if (!is.null(units[["cluster"]])) windows <- mc_settle_clusters(windows, units, design)
  mc_note_windows(windows, places, chosen, design)
  windows
}

#' Stop when no cutoff can be used
#' @param windows List with `status` and `inside`.
#' @param method List from `local_method()`.
#' @param control Named list of settings.
#' @param design List from `read_design()`.
#' @noRd
mc_stop_thin <- function(windows, method, control, design) {
  count <- length(windows$status)
  abort(
    "thin", "None of the ", count_of(count, "cutoff"), " can be used. A side needs ",
    max(control$min_rows, method$degree + 3), " rows and ", method$degree + 2, " distinct values ",
    "of ", quoted(design$info$score$name), " within the bandwidth; the best cutoff has ",
    count_of(max(pmin(windows$inside[1, ], windows$inside[2, ])), "row"), " and ",
    count_of(max(pmin(windows$distinct[1, ], windows$distinct[2, ])), "distinct value"), ". ",
    if (count > design$n / 20) mc_pooling_hint else "Use a wider `bandwidth` or a lower `degree`."
  )
}

#' Tell of constant fits, mass points, and given bandwidths that were not used as they stood
#' @param windows List from `mc_windows()`.
#' @param places List from `mc_places()`.
#' @param chosen List from `mc_bandwidths()`.
#' @param design List from `read_design()`.
#' @noRd
mc_note_windows <- function(windows, places, chosen, design) {
  log <- design$log
  used <- rep(windows$used, each = 2)
  constant <- sum(windows$status == "constant fit")
  if (constant) {
    caution(
      log, "constant_fit", count_of(constant, "thin cutoff"), " got a constant fit, which takes ",
      "the slope of the outcome for a jump, and is biased the same way at each. Drop them with ",
      "control = list(thin = \"drop\")."
    )
  }
  distinct <- windows$distinct[used]
  if (windows$method$mass_points != "off" && sum(distinct) <= 0.8 * sum(windows$inside[used])) {
    few <- stats::median(distinct) < 10
    (if (few) caution else note)(
      log, "mass_points", quoted(design$info$score$name), " has mass points. The median side has ",
      count_of(round(stats::median(distinct)), "distinct value"), " within the bandwidth.",
      if (few) " With so few, the result leans on the polynomial's shape."
    )
  }
  if (chosen$selector != "given") return(invisible())
  cut_back <- used & chosen$h > places$cap * (1 + 1e-9)
  whole <- used & windows$inside == places$count & is.infinite(places$cap)
  if (any(cut_back)) {
    note(
      log, "capped_bandwidth", "The bandwidth was cut back on ", count_of(sum(cut_back), "side"),
      " of ", format_count(sum(used)), ", so that it stays clear of the next cutoff."
    )
  }
  if (any(whole)) {
    note(
      log, "wide_bandwidth", "The bandwidth is wider than the data on ",
      count_of(sum(whole), "side"), " of ", format_count(sum(used)), ", so all rows there are used."
    )
  }
}
