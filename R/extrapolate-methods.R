#' The average effects that could be estimated, with labels for terms and their `share` of rows
#' @param x Result of `rd_extrapolate()`.
#' @noRd
labelled_averages <- function(x) {
  table <- estimate_table(x, x$level)
  table$share <- x$coverage$share
  sides <- !is.na(table$estimate[3:4])
  table$term <- c("Overall effect", "On the treated", "Below the cutoff", "Above the cutoff")
  if (!all(sides)) table$term[1:2] <- paste0(c("All, ", "Treated, "), side_names[sides], " only")
  table[c(TRUE, TRUE, rep(all(sides), 2)), ]
}

#' @export
format.rd_extrapolate <- function(x, detail = FALSE, ...) {
  averages <- labelled_averages(x)
  late <- x$late
  late$term <- "Compliers at cutoff"
  # Rounded down, so that only full coverage reads as 100%.
  covered <- list(Covered = c(format_percent(floor(1000 * averages$share) / 1000), ""))
  c(
    "Effects away from the cutoff", "",
    format_fields(compliance_fields(x, paste(format_vce(x$settings$vce), "errors"))), "",
    format_effects(rbind(averages[names(late)], late), x$level, covered), "",
    format_curve(x, detail), "",
    format_joint_tests(x$tests),
    format_text(extrapolation_reading(x))
  )
}

#' Lines of the curve: all its points, or up to eight of those with an estimate
#' @param x Result of `rd_extrapolate()`.
#' @param detail Logical.
#' @noRd
format_curve <- function(x, detail) {
  curve <- x$curve
  known <- which(!is.na(curve$estimate))
  thinned <- !detail && nrow(curve) > 8
  if (thinned) curve <- curve[known[unique(round(seq(1, length(known), length.out = 6)))], ]
  if (!length(known)) return("The curve could not be estimated at any score.")
  score <- format_score(as.double(curve$score), x$info$score, 4)
  at_cutoff <- as.double(curve$score) == x$info$cutoff
  score[at_cutoff] <- paste0(score[at_cutoff], " (", curve$side[at_cutoff], ")")
  number <- function(values) format_aligned(values, curve$std.error)
  columns <- list(
    score, number(curve$estimate), number(curve$std.error),
    format_interval(curve$band.low, curve$band.high, curve$std.error),
    format_count(curve$n.untreated), format_count(curve$n.treated)
  )
  names(columns) <- c(
    x$info$score$name, "Effect", "SE", paste(format_percent(x$level, 4), "band"), "Untreated",
    "Treated"
  )
  c(
    format_table(columns),
    format_text(
      "The band is simultaneous over ", count_of(length(known), "score"),
      if (thinned) ", which summary() lists", "."
    )
  )
}

#' What the joint test says about an extrapolation
#' @param x Result of `rd_extrapolate()`.
#' @noRd
extrapolation_reading <- function(x) {
  p <- relevant_test(x$tests)$p.value
  verdict <- if (is.na(p)) {
    "That could not be tested."
  } else if (p <= 1 - x$level) {
    "The data contradict that at the cutoff."
  } else {
    "There is no evidence against that at the cutoff; elsewhere it cannot be tested."
  }
  paste0(
    "These are effects only if the treated and the untreated are comparable at each score",
    if (nrow(x$tests) > 1) ", given the covariates", ". ", verdict
  )
}

#' @export
glance.rd_extrapolate <- function(x, ...) {
  list2DF(c(glance_cells(x), list(
    share.covered = x$coverage$share[1], joint.p.value = relevant_test(x$tests)$p.value
  )))
}

#' @rdname rd_extrapolate
#' @param x Result of `rd_extrapolate()`.
#' @param type String. `"curve"` shows the effect by score with its band, and the compliers' effect
#'   at the cutoff. `"averages"` shows the average effects.
#' @export
plot.rd_extrapolate <- function(x, type = "curve", ...) {
  check_dots(...)
  check_result(x)
  if (check_choice(type, c("curve", "averages"), "type") == "curve") return(plot_effect_curve(x))
  plot_effects(labelled_averages(x), effect_label(x$info), x$level)
}

#' The points with an estimate, in order, with a `piece` that changes at the cutoff and at each gap
#' @param curve Data frame, a result's `curve`.
#' @noRd
curve_pieces <- function(curve) {
  curve <- curve[order(curve$side == "above", curve$score), ]
  missing <- is.na(curve$estimate)
  curve$piece <- paste(curve$side, cumsum(missing))
  curve <- curve[!missing, ]
  curve$alone <- !curve$piece %in% curve$piece[duplicated(curve$piece)]
  curve
}

#' Draw the effect by score
#' @param x Result of `rd_extrapolate()`.
#' @noRd
plot_effect_curve <- function(x) {
  curve <- curve_pieces(x$curve)
  score <- x$info$score
  late <- cbind(x$late, score = from_scale(x$info$cutoff, score))
  p <- relevant_test(x$tests)$p.value
  caption <- paste0(
    "Treated minus untreated at each score, with a simultaneous ", format_percent(x$level, 4),
    " band; blank where the arms do not overlap. Diamond: the compliers' effect at the cutoff, ",
    "with its interval. Joint test that the types are alike: ",
    if (is.na(p)) "not available" else format_p(p, prefix = TRUE), "."
  )
  band <- ggplot2::aes(ymin = .data$band.low, ymax = .data$band.high, group = .data$piece)
  joined <- curve[!curve$alone, ]
  main <- plot_colours[["main"]]
  new_plot(
    curve, ggplot2::aes(x = .data$score, y = .data$estimate),
    x = score$label, y = effect_label(x$info), caption = wrap_label(caption)
  ) +
    ggplot2::expand_limits(x = from_scale(x$score_range, score)) +
    reference_line(y = 0) +
    reference_line(x = late$score) +
    ggplot2::geom_ribbon(band, joined, fill = plot_colours[["light"]], alpha = 0.3) +
    ggplot2::geom_linerange(band, curve[curve$alone, ], colour = plot_colours[["light"]]) +
    ggplot2::geom_line(ggplot2::aes(group = .data$piece), joined, colour = main, linewidth = 0.9) +
    ggplot2::geom_point(colour = main, size = 1) +
    ggplot2::geom_pointrange(
      ggplot2::aes(ymin = .data$conf.low, ymax = .data$conf.high), late,
      colour = plot_colours[["accent"]], shape = 18, size = 0.9
    )
}
