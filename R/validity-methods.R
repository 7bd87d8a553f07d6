#' @export
format.rd_validity_test <- function(x, detail = FALSE, ...) {
  table <- x$inequalities
  subgroups <- sum(!is.na(unique(table$subgroup)))
  header <- format_fields(
    compliance_fields(x, count_of(x$draws, "draw")),
    Rows = format_rows(x$nobs, x$n_window),
    `First stage` = paste0(
      format_number(x$first_stage$estimate, 3), " (SE ",
      format_number(x$first_stage$std.error, 2), ")"
    ),
    Subgroups = if (subgroups) paste(subgroups, "by", list_of(names(x$info$by$labels))),
    Inequalities = paste0(
      format_count(sum(table$tested)), ", of which ", format_count(sum(table$slack)), " slack"
    )
  )
  if (is.na(x$p.value)) return(c(x$method, "", header, "", "Nothing can be tested: see the notes."))
  critical <- paste(sprintf("%.2f", x$critical_values), "at", names(x$critical_values))
  c(
    x$method, "", header, "",
    format_fields(
      Test = paste0("S = ", sprintf("%.2f", x$statistic), ", ", format_p(x$p.value, prefix = TRUE)),
      `Critical values` = paste(critical, collapse = ", "), `Worst range` = format_violation(x)
    ), "",
    if (detail) c(format_worst_ranges(x), ""),
    format_text(validity_reading(x))
  )
}

#' Ranges of the outcome in words: "wage below 38", "wage from 1.2 to 3.4"
#' @param rows Data frame: rows of a result's `inequalities`.
#' @param x Result of `rd_validity_test()`.
#' @param name String: what to call the outcome.
#' @noRd
format_outcome_range <- function(rows, x, name = x$info$outcome$name) {
  lower <- format_outcome(rows$lower, x)
  upper <- format_outcome(rows$upper, x)
  text <- paste(name, "from", lower, "to", upper)
  text[rows$lower == rows$upper] <- paste(name, "=", lower)[rows$lower == rows$upper]
  text[rows$lower == -Inf] <- paste(name, "below", upper)[rows$lower == -Inf]
  text[rows$upper == Inf] <- paste(name, "at least", lower)[rows$upper == Inf]
  ends <- range(x$inequalities$lower, x$inequalities$upper)
  replace(text, rows$lower == ends[1] & rows$upper == ends[2], paste("any", name))
}

#' Values of the outcome as text, with enough digits to tell the finest ranges apart
#' @param values Numeric vector.
#' @param x Result of `rd_validity_test()`.
#' @noRd
format_outcome <- function(values, x) {
  if (x$discrete) return(format_number(values, 7))
  format_aligned(values, (x$inequalities$upper - x$inequalities$lower)[x$pictures$finest], 2)
}

#' The worst inequality in words
#' @param x Result of `rd_validity_test()`, with something tested.
#' @noRd
format_violation <- function(x) {
  worst <- x$worst
  violated <- worst$estimate > 0
  side <- if ((worst$arm == "untreated") == violated) "eligible" else "ineligible"
  paste0(
    worst$arm, " with ", format_outcome_range(worst, x),
    if (!is.na(worst$subgroup)) paste(" and", worst$subgroup), ": ",
    format_number(100 * abs(worst$estimate), 2), " percentage points more common on the ", side,
    " side, ", if (violated) "against the assumptions" else "as the assumptions imply",
    " (t = ", sprintf("%.2f", worst$statistic), ")"
  )
}

#' Lines of the worst inequality of each arm and subgroup
#' @param x Result of `rd_validity_test()`, with something tested.
#' @noRd
format_worst_ranges <- function(x) {
  rows <- x$inequalities[worst_inequalities(x$inequalities)[-1], ]
  tests <- x$tests[-1, ]
  where <- ifelse(tests$term %in% arm_names, rows$subgroup, rows$arm)
  number <- function(values) format_aligned(values, rows$std.error, 2)
  c(
    format_table(list(
      `Worst range among` = paste0(
        tests$term, ": ", ifelse(is.na(where), "", paste0(where, ", ")),
        format_outcome_range(rows, x)
      ),
      Violation = number(rows$estimate), SE = number(rows$std.error),
      t = sprintf("%.2f", rows$statistic), p = format_p(tests$p.value)
    )),
    format_text("Each p-value allows for the search over all the inequalities.")
  )
}

#' How to read the test
#' @param x Result of `rd_validity_test()`, with something tested.
#' @noRd
validity_reading <- function(x) {
  at <- paste("at the", format_percent(1 - x$level), "level")
  if (x$p.value <= 1 - x$level) {
    return(paste0(
      "The data contradict the assumptions ", at, ": there are defiers, or the units just below ",
      "and above the cutoff differ. The test cannot say which."
    ))
  }
  paste0(
    "No evidence against the assumptions (no defiers, no sorting) ", at, ". That is not proof: ",
    "compliers can hide a violation."
  )
}

#' @export
tidy.rd_validity_test <- function(x, ...) {
  check_result(x)$tests
}

#' @export
glance.rd_validity_test <- function(x, ...) {
  check_result(x)
  list2DF(c(
    list(nobs = x$nobs), glance_window(x$n_window, x$bandwidth),
    x$tests[1, c("statistic", "p.value")]
  ))
}

#' @rdname rd_validity_test
#' @param x Result of `rd_validity_test()`.
#' @param type String: `"compliers"`, for the share of units who are compliers with an outcome in
#'   each of the finest ranges, which the assumptions keep from being negative. With `by`, the
#'   subgroup that holds the worst range is drawn under everyone.
#' @export
plot.rd_validity_test <- function(x, type = "compliers", ...) {
  check_dots(...)
  check_choice(type, "compliers", "type")
  layers <- complier_layers(check_result(x))
  caption <- paste0(
    "Under the assumptions no bar is negative. Lines: pointwise ", format_percent(x$level, 4),
    " intervals.", if (!x$discrete) " The ranges are equally likely under a normal fit.",
    if (!is.null(layers$worst)) {
      paste0(" Shaded: the worst range (", format_p(x$p.value, prefix = TRUE), ").")
    }
  )
  worst <- if (!is.null(layers$worst)) {
    ggplot2::geom_rect(
      ggplot2::aes(xmin = .data$from, xmax = .data$to, ymin = -Inf, ymax = Inf), layers$worst,
      fill = plot_colours[["accent"]], alpha = 0.15, inherit.aes = FALSE
    )
  }
  new_plot(
    layers$bars, ggplot2::aes(x = (.data$from + .data$to) / 2, y = .data$share),
    x = x$info$outcome$label, y = "Compliers in the range, as a share of all units",
    caption = wrap_label(caption)
  ) +
    ggplot2::facet_wrap(ggplot2::vars(.data$panel), ncol = 2) +
    worst +
    ggplot2::geom_col(fill = plot_colours[["light"]], width = 0.85 / sum(x$pictures$finest)) +
    reference_line(y = 0) +
    ggplot2::geom_linerange(
      ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high),
      colour = plot_colours[["main"]]
    ) +
    outcome_axis(x)
}

#' What the plot draws: `bars` for the finest ranges, and the `worst` range or `NULL`
#' @param x Result of `rd_validity_test()`.
#' @noRd
complier_layers <- function(x) {
  table <- x$inequalities
  table[names(x$pictures)] <- lapply(x$pictures, rep_len, nrow(table))
  worst <- worst_inequalities(table)[[1]]
  title <- paste0(
    ifelse(table$arm == "treated", "Treated", "Untreated"),
    ifelse(is.na(table$subgroup), "", paste0(": ", table$subgroup)),
    ifelse(table$arm %in% table$arm[table$tested], "", " (not tested)")
  )
  shown <- table$finest & table$subgroup %in% c(NA, table$subgroup[worst])
  titles <- unique(title[shown])
  table$panel <- factor(title, titles, wrap_label(titles, 40))
  margin <- stats::qnorm((1 + x$level) / 2) * table$std.error
  table$share <- -table$estimate
  table[c("conf.low", "conf.high")] <- list(table$share - margin, table$share + margin)
  list(bars = table[shown, ], worst = if (!is.na(worst)) table[worst, ])
}

#' The horizontal axis, which runs from 0 to 1 and is labelled in the outcome's units
#' @param x Result of `rd_validity_test()`.
#' @noRd
outcome_axis <- function(x) {
  finest <- which(x$pictures$finest)
  if (!x$discrete) finest <- finest[-1]
  finest <- finest[seq(1, length(finest), by = ceiling(length(finest) / 6))]
  from <- x$pictures$from[finest]
  ggplot2::scale_x_continuous(
    breaks = if (x$discrete) (from + x$pictures$to[finest]) / 2 else from,
    labels = format_outcome(x$inequalities$lower[finest], x)
  )
}
