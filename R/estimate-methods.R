#' The kind of a design in words: "Sharp RD", "Fuzzy kink"
#' @param info A result's `info`.
#' @param deriv Integer.
#' @noRd
design_title <- function(info, deriv) {
  kind <- if (deriv == 0) "RD" else if (deriv == 1) "kink" else paste0("RD (derivative ", deriv, ")")
  paste(if (is.null(info[["treatment"]])) "Sharp" else "Fuzzy", kind)
}

#' Bandwidths in words, with their unit and the rule that chose them
#' @param h Numeric vector: below and above.
#' @param info A result's `info`.
#' @param selector String, or `NULL` to leave it out.
#' @noRd
format_bandwidth <- function(h, info, selector = NULL) {
  paste0(format_sides(format_distance(h, info$score)), if (!is.null(selector)) paste0(" (", selector, ")"))
}

#' @export
format.rd_estimate <- function(x, detail = FALSE, ...) {
  table <- tidy(x)
  if (!detail) table <- table[table$term != "reduced_form", ]
  table$term <- c("Effect", "First stage", "Reduced form")[seq_len(nrow(table))]
  method <- x$method
  fit <- paste0(
    format_method(method), "; bias of degree ", method$bias_degree, "; ", format_vce(method$vce),
    " errors"
  )
  c(
    paste(design_title(x$info, method$deriv), "estimate"), "",
    format_fields(design_fields(x$info), Fit = fit), "",
    format_side_counts(x), "",
    format_effects(table, x$level, detail = detail), "",
    if (!is.null(x$weak_interval)) format_weak_interval(x),
    if (!detail) robust_remark(),
    if (detail) format_text("The interval and p-value come from the corrected estimate and robust SE.")
  )
}

#' Lines of the table of counts and bandwidths per side
#' @param x Result of `rd_estimate()`.
#' @noRd
format_side_counts <- function(x) {
  labels <- c(
    rows = "Rows", window = "Rows in the bandwidth", distinct = "  distinct scores",
    clusters = "  clusters"
  )
  side <- function(j) {
    c(format_count(x$counts[, j]), format_distance(c(x$bandwidth[j], x$bias_bandwidth[j]), x$info$score))
  }
  format_table(list(
    ` ` = c(labels[rownames(x$counts)], paste0("Bandwidth (", x$selector, ")"), "Bias bandwidth"),
    Below = side(1), Above = side(2)
  ))
}

#' Lines on the first stage's strength and the interval that does not depend on it
#' @param x Result of `rd_estimate()`, fuzzy.
#' @noRd
format_weak_interval <- function(x) {
  set <- x$weak_interval
  strength <- x$first_stage$statistic^2
  format_text(
    if (is.na(strength)) "The first stage is exact. ",
    if (!is.na(strength)) paste0("First-stage z^2: ", format_number(strength, 3), ". "),
    format_percent(x$level, 4), " interval for any first stage, however weak: ",
    paste(format_interval(set[, 1], set[, 2], sqrt(x$vcov)), collapse = " and "), "."
  )
}

#' @export
tidy.rd_estimate <- function(x, ...) {
  table <- NextMethod()
  if (is.null(x[["reduced_form"]])) return(table)
  jumps <- rbind(x$first_stage, x$reduced_form)
  rbind(table, effect_table(
    jumps$term, jumps$estimate, jumps$std.error, jumps$estimate.bc, jumps$std.error.bc,
    tidy_level(x, ...)
  ))
}

#' @export
glance.rd_estimate <- function(x, ...) {
  check_result(x)
  list2DF(c(list(nobs = x$nobs), glance_window(x$counts["window", ], x$bandwidth, x$bias_bandwidth)))
}

#' @rdname rd_estimate
#' @param x Result of `rd_estimate()`.
#' @param type String: `"outcome"` or, in a fuzzy design, `"first_stage"`. Each shows binned means,
#'   with the fitted polynomials over the shaded bandwidth.
#' @export
plot.rd_estimate <- function(x, type = "outcome", ...) {
  check_dots(...)
  picture <- check_result(x)$pictures[[check_choice(type, names(x$pictures), "type")]]
  info <- x$info
  reach <- pmin(x$bandwidth, bin_reach(picture$bins, info$cutoff))
  plot_bins(
    picture$bins, curve_points(picture$coefficients, picture$unit, info$cutoff, reach), info,
    label = info[[if (type == "outcome") "outcome" else "treatment"]]$label,
    window = info$cutoff + c(-1, 1) * unname(reach),
    caption = paste0(
      "Dots: means in bins. Lines: ", format_method(x$method), ", over the shaded bandwidth",
      if (!is.null(info[["adjust"]])) ", at the mean of the covariates", "."
    )
  )
}
