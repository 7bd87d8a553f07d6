# The cells of the heterogeneity tests in the moderators' own units, and their intervals.

#' Ranges of a numeric moderator as text, with the digits that tell them apart
#' @param low,high Numeric vectors.
#' @param about List from `about_moderator()`.
#' @noRd
format_ranges <- function(low, high, about) {
  ends <- unique(c(low, high))
  from <- match(low, ends)
  to <- match(high, ends)
  for (digits in 3:17) {
    text <- format_score(ends, about, digits)
    if (max(abs(ends)) < 1e4) text <- sub(",", "", text, fixed = TRUE)
    if (!anyDuplicated(text[unique(from)]) && !anyDuplicated(text[unique(to)])) break
  }
  ifelse(low == high, paste("=", text[from]), paste(text[from], "to", text[to]))
}

#' What a design knows of a moderator; of an interaction or a matrix's column, only the name
#' @param info A design's or result's `info`.
#' @param name String.
#' @noRd
about_moderator <- function(info, name) {
  info$moderators$variables[[name]] %||% list(name = name, label = name)
}

#' The definition of every box, with a row per moderator
#' @param fit List from `hetero_fit()`.
#' @return The result's `bounds`.
#' @noRd
hetero_bounds <- function(fit) {
  moderators <- fit$design$moderators
  axes <- fit$grids$axes[, fit$grid, drop = FALSE]
  used <- which(axes > 0)
  box <- col(axes)[used]
  label <- character(length(used))
  for (at in split(seq_along(used), axes[used])) {
    parts <- used[at]
    j <- axes[parts[1]]
    about <- about_moderator(fit$design$info, names(moderators)[j])
    label[at] <- paste(bare_name(about), if (is.factor(moderators[[j]])) {
      paste("=", levels(moderators[[j]])[fit$part[parts]])
    } else {
      format_ranges(fit$low[parts], fit$high[parts], about)
    })
  }
  list2DF(list(
    cell = match(fit$twin, unique(fit$twin))[box], box = box, grid = fit$grid[box],
    intervals = 2L * fit$grids$level[fit$grid[box]], moderator = names(moderators)[axes[used]],
    low = fit$low[used], high = fit$high[used], part = fit$part[used], label = label
  ))
}

#' Each box in words: "age 16 to 17, sex = female"
#' @param label Character vector: the parts' labels.
#' @param box Integer vector in ascending order: the box of each part.
#' @param n Number of boxes. One without parts is the whole window.
#' @noRd
join_parts <- function(label, box, n) {
  text <- rep("all rows", n)
  place <- sequence(rle(box)$lengths)
  for (at in split(seq_along(box), place)) {
    text[box[at]] <- if (place[at[1]] == 1) label[at] else paste0(text[box[at]], ", ", label[at])
  }
  text
}

#' Ratios of two jumps, with their standard errors
#' @param jumps Matrix with the rows nu, mu, and their variances and covariance vyy, vyd, vdd.
#' @noRd
jump_ratios <- function(jumps) {
  ratio <- ifelse(jumps[2, ] == 0, NA, jumps[1, ] / jumps[2, ])
  variance <- pmax(jumps[3, ] - 2 * ratio * jumps[4, ] + ratio^2 * jumps[5, ], 0)
  list(estimate = ratio, std.error = sqrt(variance) / abs(jumps[2, ]))
}

#' Fieller's intervals for ratios of two jumps; the whole line unless they are bounded
#' @param jumps Matrix, as for `jump_ratios()`.
#' @param critical Numeric vector: the critical value of each.
#' @noRd
fieller_intervals <- function(jumps, critical) {
  # Solved for the distance x from the estimate, so that a large effect costs no digits:
  # a x^2 + 2 g x - k <= 0.
  ratio <- jump_ratios(jumps)
  a <- jumps[2, ]^2 - critical^2 * jumps[5, ]
  g <- critical^2 * (jumps[4, ] - ratio$estimate * jumps[5, ])
  k <- (critical * ratio$std.error * jumps[2, ])^2
  bounded <- is.finite(critical) & a > 0
  reach <- sqrt(pmax(g^2 + a * k, 0))
  list(
    conf.low = ifelse(bounded, ratio$estimate - (g + reach) / a, -Inf),
    conf.high = ifelse(bounded, ratio$estimate - (g - reach) / a, Inf)
  )
}

#' The table of distinct cells for one effect
#' @param fit List from `hetero_fit()`.
#' @param effect 1 for the outcome, 2 for the first stage.
#' @param columns Integer vector: the engine's tests of the four nulls.
#' @param terms Character vector: each box in words.
#' @param kappa Number: the critical value of the largest studentised error.
#' @noRd
hetero_cells <- function(fit, effect, columns, terms, kappa) {
  boxes <- unique(fit$twin)
  jumps <- fit$jumps[, (effect - 1) * length(fit$twin) + boxes, drop = FALSE]
  count <- matrix(fit$count, 2)[, boxes, drop = FALSE]
  units <- matrix(fit[["clusters"]] %||% fit$count, 2)[, boxes, drop = FALSE]
  thinner <- pmin(units[1, ], units[2, ])
  jumps[2, thinner == 0] <- 0
  critical <- -stats::qt(stats::pnorm(-kappa), pmax(thinner / 2, 1))
  p <- lapply(columns, function(column) fit$p_step[boxes, column])
  list2DF(c(
    list(term = terms[boxes]), jump_ratios(jumps), fieller_intervals(jumps, critical),
    stats::setNames(p, paste0("p.", hetero_nulls)), list(n.below = count[1, ], n.above = count[2, ])
  ))
}
