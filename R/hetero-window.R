# The rows that the heterogeneity tests use, and the checks that only they can decide.

#' The window's rows, in ascending order of score, with their weights and counts
#' @param design List from `read_design()`.
#' @param settings List from `hetero_settings()`.
#' @param chosen List from `hetero_bandwidths()`.
#' @return The engine's reply, with the `design` of those rows and the matrix of `counts`.
#' @noRd
hetero_window <- function(design, settings, chosen) {
  method <- local_method(design, settings$kernel)
  window <- engine("hetero_window", list(
    design = design[c("score", "y", "weights", "cutoff", "ties_above")], h = chosen$h, b = chosen$b,
    kernel_code = method$kernel_code, pooled = !settings$residualise
  ))
  if (is.null(chosen$b)) method$bias_degree <- 1L
  check_local_status(window, design, method)
  inside <- subset_design(design, window$rows)
  window$counts <- hetero_counts(design, inside, window, method)
  inside$moderators <- hetero_moderators(inside, settings)
  inside["treatment"] <- list(hetero_treatment(inside, method))
  c(window, list(design = inside))
}

#' Count the window's rows, scores and clusters, and tell where they are few
#' @param design,inside Lists from `read_design()`: all rows, and those of the window.
#' @param window The reply of the window's routine.
#' @param method List from `local_method()`.
#' @noRd
hetero_counts <- function(design, inside, window, method) {
  above <- sum(is_above(design))
  counts <- list(
    n_side = c(design$n - above, above), n_window = c(window$n_below, inside$n - window$n_below),
    n_distinct = window$distinct
  )
  if (!is.null(inside[["cluster"]])) {
    below <- seq_len(window$n_below)
    counts$n_clusters <- lengths(
      list(unique(inside$cluster[below]), unique(inside$cluster[-below]))
    )
    if (min(counts$n_clusters) < 2) {
      failure <- list(status = "few_clusters", failure = which.min(counts$n_clusters))
      check_local_status(failure, design, method)
    }
  }
  note_window(design, counts)
  caution_hetero_counts(inside, counts)
  counts <- do.call(rbind, counts)
  dimnames(counts) <- list(
    c("rows", "window", "distinct", "clusters")[seq_len(nrow(counts))], side_names
  )
  counts
}

#' Warn of a window that is small for a search over cells
#' @param inside List from `read_design()`: the window's rows.
#' @param counts List, as for `note_window()`.
#' @noRd
caution_hetero_counts <- function(inside, counts) {
  if (min(counts$n_window) < 100) {
    caution(
      inside$log, "few_rows", "The window holds few rows (",
      format_sides(format_count(counts$n_window)), "). With under 100 on a side the p-values are ",
      "rough; a wider `bandwidth` would help."
    )
  }
  # note_window() has warned of fewer than 20.
  if (!is.null(counts$n_clusters) && min(counts$n_clusters) >= 20 && max(counts$n_clusters) < 30) {
    caution(
      inside$log, "few_clusters", quoted(inside$info$cluster$name), " has under 30 clusters on ",
      "each side within the bandwidth, so the p-values may be too small."
    )
  }
}

#' The moderators that vary in the window, without unused levels
#' @param inside List from `read_design()`: the window's rows, in order of score.
#' @param settings List from `hetero_settings()`.
#' @noRd
hetero_moderators <- function(inside, settings) {
  moderators <- lapply(inside$moderators, drop_unused)
  constant <- vapply(moderators, function(x) min(unclass(x)) == max(unclass(x)), NA)
  named <- list_of(quoted(names(moderators)[constant]))
  if (all(constant)) {
    abort(
      "moderators", "No moderator varies within the bandwidth: ", named, " ",
      if (length(constant) == 1) "is" else "are", " constant in its ", count_of(inside$n, "row"),
      ". Use other moderators, or a wider `bandwidth`."
    )
  }
  if (any(constant)) {
    caution(
      inside$log, "moderators", "Dropped ", named,
      " from the moderators: constant within the bandwidth."
    )
  }
  moderators <- moderators[!constant]
  for (j in seq_along(moderators)) {
    check_hetero_moderator(moderators[[j]], names(moderators)[j], inside, settings)
  }
  moderators
}

#' Whether values only rise, or only fall
#' @param x Doubles or a factor.
#' @noRd
only_rises_or_falls <- function(x) {
  !is.unsorted(as.double(x)) || !is.unsorted(-as.double(x))
}

#' Stop for a moderator that cannot define subgroups at the cutoff
#' @param x Doubles or a factor, in order of score.
#' @param name String.
#' @param inside List from `read_design()`: the window's rows.
#' @param settings List from `hetero_settings()`.
#' @noRd
check_hetero_moderator <- function(x, name, inside, settings) {
  if (nlevels(x) > length(x) / 2) {
    abort(
      "moderators", quoted(name), " has ", count_of(nlevels(x), "category", "categories"), " in ",
      count_of(length(x), "row"), " within the bandwidth, like an identifier. Leave it out, merge ",
      "its categories, or make it numeric."
    )
  }
  # The first rows nearly always settle it, without a copy of the rest.
  if (only_rises_or_falls(utils::head(x, 100)) && only_rises_or_falls(x)) {
    abort(
      "moderators", quoted(name), " only rises or only falls with the score ",
      quoted(inside$info$score$name), " within the bandwidth, so its subgroups do not meet at the ",
      "cutoff. Leave it out of the moderators."
    )
  }
  if (settings$scaling == "none" && !is.factor(x) && any(x < 0 | x > 1)) {
    abort(
      "moderators", quoted(name), " runs from ", format_number(min(x)), " to ",
      format_number(max(x)),
      ", but scaling = \"none\" needs values from 0 to 1. Rescale it, or use \"rank\"."
    )
  }
}

#' The treatment in the window, or `NULL` if the design is sharp there
#' @param inside List from `read_design()`: the window's rows.
#' @param method List from `local_method()`.
#' @noRd
hetero_treatment <- function(inside, method) {
  treatment <- inside[["treatment"]]
  if (is.null(treatment)) return(NULL)
  if (min(treatment) == max(treatment)) {
    check_local_status(list(status = "no_first_stage"), inside, method)
  }
  if (any(treatment != (is_above(inside) == (inside$sign > 0)))) return(treatment)
  note(
    inside$log, "sharp", quoted(inside$info$treatment$name), " equals the assignment within the ",
    "bandwidth, so the design is sharp and nothing is left to test in the first stage."
  )
  NULL
}
