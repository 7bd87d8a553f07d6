# The checks that fit the estimate again: other bandwidths, placebo cutoffs and donut holes.

#' Fit some rows of a sorted design, which keeps them sorted
#' @param design List from `sort_design()`.
#' @param method List from `local_method()`.
#' @param h,b Numeric vectors: the bandwidths below and above.
#' @param rows Integer vector, ascending, or `NULL` for all.
#' @return A list: `values` (the estimate, its error, the corrected estimate and its error), `n` (the
#'   rows within `h`), and the robust terms `psi` of `rows` of the design. Or only a `reason`.
#' @noRd
refit <- function(design, method, h, b, rows = NULL) {
  if (!is.null(rows)) design <- subset_design(design, rows)
  fit <- if (design$n > 0) local_fit(design, method, h, b, influence = TRUE) else list(status = "thin")
  if (fit$status != "ok") return(list(reason = refit_reason(fit$status)))
  list(
    values = c(fit$estimate[1], sqrt(fit$vcov[1]), fit$estimate_bc[1], sqrt(fit$vcov_bc[1])),
    n = sum(fit$n_window), psi = fit$psi_bc[, 1], rows = if (is.null(rows)) fit$rows else rows[fit$rows]
  )
}

#' The status of a failed fit, in words
#' @param status String.
#' @noRd
refit_reason <- function(status) {
  switch(status,
    thin = "too few distinct scores on a side",
    no_variation = "constant near the cutoff, or determined by the score",
    no_first_stage = "no first stage",
    few_clusters = "only 1 cluster on a side",
    "the fit fails numerically"
  )
}

#' A row of `effect_table()` per fit, `NA` where it failed, with its rows `n`
#' @param terms Character vector.
#' @param fits List of results of `refit()`.
#' @param level Number.
#' @noRd
refit_table <- function(terms, fits, level) {
  values <- vapply(fits, function(fit) fit$values %||% rep(NA_real_, 4), numeric(4))
  table <- effect_table(terms %||% character(), values[1, ], values[2, ], values[3, ], values[4, ], level)
  table$n <- vapply(fits, function(fit) fit[["n"]] %||% NA_integer_, 0L, USE.NAMES = FALSE)
  table
}

#' Tell of the fits that failed
#' @param log Environment from `new_log()`.
#' @param check String that starts the sentence.
#' @param terms Character vector that names the fits.
#' @param fits List of results of `refit()`.
#' @noRd
note_failed_refits <- function(log, check, terms, fits) {
  reasons <- vapply(fits, function(fit) fit$reason %||% "", "")
  for (reason in setdiff(reasons, "")) {
    note(log, "failed_fit", check, " has no estimate for ", list_of(terms[reasons == reason]), ": ", reason, ".")
  }
}

#' The robust terms of several fits, with a column per fit and a row per cluster or row that has any
#' @param fits List of results of `refit()` that did not fail.
#' @param design List: the design that their `rows` refer to.
#' @param method List from `local_method()`.
#' @noRd
unit_terms <- function(fits, design, method) {
  used <- logical(design$n)
  for (fit in fits) used[fit$rows] <- TRUE
  check_memory(24 * sum(used) * length(fits), "Ask for fewer covariates, bandwidths or cutoffs.")
  position <- cumsum(used)
  psi <- matrix(0, sum(used), length(fits))
  for (j in seq_along(fits)) psi[position[fits[[j]]$rows], j] <- fits[[j]]$psi
  cluster <- design[["cluster"]]
  if (is.null(cluster)) return(psi)
  if (method$cluster_sides == "separate") cluster <- 2L * cluster - is_above(design)
  rowsum(psi, cluster[used], reorder = FALSE)
}

#' Test that several fits, or their differences from a reference fit, are all zero
#' @param study List from `diagnosis_study()`.
#' @param fits List of results of `refit()`.
#' @param reference Result of `refit()`, or `NULL`.
#' @return A list: the largest absolute z `statistic`, `which` fit has it, and its `p.value`.
#' @noRd
largest_gap <- function(study, fits, reference = NULL) {
  known <- which(!vapply(fits, function(fit) is.null(fit$values), NA))
  if (!length(known)) abort("thin", "Every fit failed: ", fits[[1]]$reason, ".")
  all <- c(fits[known], if (!is.null(reference)) list(reference))
  psi <- unit_terms(all, study$design, study$method)
  gap <- vapply(all, function(fit) fit$values[3], 0)
  least <- 1e-6 * sqrt(min(colSums(psi^2)))
  if (!is.null(reference)) {
    psi <- psi - psi[, length(all)]
    gap <- gap - gap[length(all)]
  }
  cov <- crossprod(psi)
  differs <- which(sqrt(diag(cov)) > least)
  if (!length(differs)) abort("thin", "Every fit uses the same rows and weights as the estimate.")
  z <- abs(gap[differs]) / sqrt(diag(cov)[differs])
  correlation <- stats::cov2cor(cov[differs, differs, drop = FALSE])
  draws <- gaussian_maxima(correlation, study$draws, threads = study$threads)
  list(statistic = max(z), which = known[differs][which.max(z)], p.value = simulated_p(max(z), draws))
}

#' The range of some estimates, in words
#' @param table Data frame from `refit_table()`.
#' @noRd
format_span <- function(table) {
  paste(format_aligned(range(table$estimate, na.rm = TRUE), table$std.error, 2), collapse = " to ")
}

#' The bandwidth check
#' @param study List from `diagnosis_study()`.
#' @param bandwidths Numeric vector of mean bandwidths to try, or `NULL`.
#' @noRd
diagnose_bandwidths <- function(study, bandwidths) {
  own <- mean(study$h)
  if (!is.finite(own)) abort("bandwidth", "The fit's bandwidth is infinite, so it cannot be scaled.")
  scales <- if (is.null(bandwidths)) c(4:7 / 8, 5:8 / 4) else bandwidths / own
  scales <- sort(c(1, scales[abs(scales - 1) > 1e-8]))
  fits <- lapply(scales, function(scale) {
    if (scale == 1) study$base else refit(study$design, study$method, scale * study$h, scale * study$b)
  })
  terms <- format_distance(scales * own, study$design$info$score, 3)
  table <- refit_table(terms, fits, study$level)
  table$bandwidth <- scales * own
  note_failed_refits(study$log, "The bandwidth check", terms, fits)
  test <- largest_gap(study, fits, study$base)
  tried <- terms[range(which(!is.na(table$estimate)))]
  reading <- paste0(
    "At bandwidths from ", tried[1], " to ", tried[2], " the estimate runs from ", format_span(table),
    if (!is_finding(study, test$p.value)) {
      ", no more than chance explains."
    } else {
      paste0(
        ", more than chance explains. It differs most at ", terms[test$which], ", so ",
        if (scales[test$which] > 1) "fits that wide" else "the fit's own bandwidth", " may be biased."
      )
    }
  )
  new_diagnosis(test$statistic, test$p.value, table, reading, is_finding(study, test$p.value))
}

#' The donut check
#' @param study List from `diagnosis_study()`.
#' @param radii Numeric vector, or `NULL` for shares of the bandwidth that each drop further scores.
#' @noRd
diagnose_donuts <- function(study, radii) {
  design <- study$design
  rows <- study$base$rows
  distance <- abs(design$score[rows] - design$cutoff)
  radii <- radii %||% default_donuts(distance, min(study$h, max(distance)))
  fits <- lapply(radii, function(radius) {
    refit(design, study$method, study$h, study$b, rows[distance >= radius])
  })
  terms <- format_distance(c(0, radii), design$info$score, 3)
  table <- refit_table(terms, c(list(study$base), fits), study$level)
  table$radius <- c(0, radii)
  note_failed_refits(study$log, "The donut check", terms[-1], fits)
  test <- largest_gap(study, fits, study$base)
  reading <- paste0(
    "With holes of radius up to ", terms[max(which(!is.na(table$estimate)))],
    " the estimate runs from ", format_span(table), if (is_finding(study, test$p.value)) {
      ", more than chance explains: it depends on the rows next to the cutoff."
    } else {
      ", no more than chance explains."
    }
  )
  new_diagnosis(test$statistic, test$p.value, table, reading, is_finding(study, test$p.value))
}

#' Radii of 5%, 10% and 20% of the bandwidth, or wider so as to drop 1, 2 and 3 distinct distances
#' @param distance Numeric vector of the rows' distances from the cutoff.
#' @param h Number.
#' @noRd
default_donuts <- function(distance, h) {
  # Distances that differ only by rounding, as those of mirrored grid points do, count as one.
  nearest <- Reduce(function(last, step) min(distance[distance > last + 1e-9 * h], Inf), 1:3, min(distance), accumulate = TRUE)
  radii <- pmax(c(0.05, 0.1, 0.2) * h * (1 - 1e-9), (nearest[-1] + nearest[-4]) / 2)
  radii[is.finite(radii)]
}

#' The placebo check
#' @param study List from `diagnosis_study()`.
#' @param cutoffs Numeric vector, or `NULL` for the quartiles of each side.
#' @noRd
diagnose_placebos <- function(study, cutoffs) {
  design <- study$design
  design[c("treatment", "moderators", "extra")] <- list(NULL)
  below <- sum(!is_above(design))
  sides <- list(seq_len(below), seq(below + 1, design$n))
  cutoffs <- cutoffs %||% default_placebos(design, sides)
  if (!length(cutoffs)) abort("thin", "Neither side has enough distinct scores for a false cutoff.")
  fits <- lapply(cutoffs, function(cutoff) {
    side <- 1 + (cutoff > design$cutoff)
    design$cutoff <- cutoff
    placebo_fit(design, sides[[side]], study, side)
  })
  terms <- format_score(cutoffs, design$info$score, 4)
  table <- refit_table(terms, fits, study$level)
  table$cutoff <- cutoffs
  note_failed_refits(study$log, "The placebo check", terms, fits)
  test <- largest_gap(study, fits)
  tried <- count_of(sum(!is.na(table$estimate)), "false cutoff")
  outcome <- design$info$outcome$name
  reading <- if (is_finding(study, test$p.value)) {
    paste0(
      "There is also a jump in ", outcome, " at ", terms[test$which], ", the clearest of ", tried,
      ": the method can find a jump where no treatment starts."
    )
  } else {
    paste0("No jump in ", outcome, " was found at ", tried, ".")
  }
  new_diagnosis(test$statistic, test$p.value, table, reading, is_finding(study, test$p.value))
}

#' False cutoffs at the quartiles of each side, halfway between two scores
#' @param design List from `sort_design()`.
#' @param sides List of two integer vectors: the rows below and above.
#' @noRd
default_placebos <- function(design, sides) {
  unlist(lapply(sides, function(rows) {
    score <- design$sign * design$score[if (design$sign > 0) rows else rev(rows)]
    last <- unique(findInterval(score[ceiling(1:3 * length(score) / 4)], score))
    last <- last[last < length(score)]
    sort(design$sign * (score[last] + score[last + 1]) / 2)
  }))
}

#' The sharp fit at a false cutoff, on the rows of one true side, with the fit's bandwidth rule
#' @param design List from `sort_design()`, with the false `cutoff` and no treatment.
#' @param rows Integer vector: the rows of that side.
#' @param study List from `diagnosis_study()`.
#' @param side 1 for below, 2 for above.
#' @noRd
placebo_fit <- function(design, rows, study, side) {
  chosen <- list(h = rep(study$h[side], 2), b = rep(study$b[side], 2))
  if (study$selector != "given") {
    chosen <- tryCatch(
      resolve_bandwidths(subset_design(design, rows), study$method, study$selector),
      rdscope_error = function(error) NULL
    )
  }
  if (is.null(chosen)) return(list(reason = "no bandwidth can be selected"))
  refit(design, study$method, chosen$h, chosen$b, rows)
}
