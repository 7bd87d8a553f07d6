# What a fit with moderators reports beside its effects: counts, first stages and notes.

#' The counts of each block
#' @param blocks List of results of `moderated_block()`.
#' @param terms Character vector that names them.
#' @param clustered Logical.
#' @return An array: blocks by sides by `rows`, `window`, `distinct` and perhaps `clusters`.
#' @noRd
block_counts <- function(blocks, terms, clustered) {
  fields <- c(rows = "n_side", window = "n_window", distinct = "n_distinct")
  if (clustered) fields <- c(fields, clusters = "n_clusters")
  counts <- vapply(fields, function(field) {
    t(vapply(blocks, function(block) block[[field]] %||% c(NA_integer_, NA_integer_), integer(2)))
  }, matrix(0L, length(blocks), 2))
  array(counts, c(length(blocks), 2, length(fields)), list(terms, side_names, names(fields)))
}

#' Tell of the subgroups without an estimate, and stop if that is all of them
#' @param design List from `read_design()`.
#' @param fit List from `subgroup_fit()`.
#' @param unselected Character vector, named by subgroup: why no bandwidth was selected.
#' @return The reasons, named by subgroup.
#' @noRd
note_lost_subgroups <- function(design, fit, unselected) {
  lost <- names(which(is.na(fit$estimate)))
  reasons <- vapply(lost, function(term) {
    if (term %in% names(unselected)) {
      unselected[[term]]
    } else {
      block_reason(fit$blocks[[term]], design$info)
    }
  }, "")
  if (!length(lost)) return(reasons)
  text <- paste0(
    paste0(
      "In ", dQuote(utils::head(lost, 3), FALSE), ", ", utils::head(reasons, 3), ". ",
      collapse = ""
    ),
    if (any(startsWith(reasons, "no bandwidth"))) {
      "Merge subgroups, give a `bandwidth`, or set control = list(common_bandwidth = TRUE)."
    } else {
      "Merge subgroups, or use a wider `bandwidth`."
    }
  )
  if (length(lost) == length(fit$estimate)) {
    status <- fit$blocks[[1]]$status
    abort(if (status == "left_out") "thin" else status, "No subgroup has an estimate. ", text)
  }
  caution(
    design$log, "thin_subgroup", "No estimate for ", length(lost), " of ", length(fit$estimate),
    " subgroups, which the test and the contrasts leave out (see `reasons`). ", text
  )
  reasons
}

#' Tell of what the windows of the fitted blocks hold, and of what became of the covariates
#' @param design List from `read_design()`.
#' @param blocks List of results of `moderated_block()`.
#' @param counts Array from `block_counts()`.
#' @param method List from `local_method()`.
#' @noRd
note_blocks <- function(design, blocks, counts, method) {
  fitted <- vapply(blocks, `[[`, "", "status") == "ok"
  blocks <- blocks[fitted]
  least <- function(kind) pmin(counts[, 1, kind], counts[, 2, kind])[fitted]
  # The block with the fewest distinct scores speaks for the score and the bandwidth.
  sparsest <- blocks[[which.min(least("distinct"))]]
  if (length(fitted) > 1) sparsest$n_clusters <- NULL
  note_window(design, sparsest, method$mass_points != "off")
  if (length(fitted) > 1) {
    unit <- if (is.null(design[["cluster"]])) "window" else "clusters"
    small <- names(blocks)[least(unit) < 20]
    if (length(small)) {
      caution(
        design$log, if (unit == "window") "small_subgroup" else "few_clusters", "Fewer than 20 ",
        if (unit == "window") "rows" else paste("clusters of", quoted(design$info$cluster$name)),
        " lie within the bandwidth on a side of ", list_of(dQuote(small, FALSE)),
        ", so those intervals and the test of equality are unreliable."
      )
    }
  }
  note_adjustment(design, list(
    dropped = Reduce(`|`, lapply(blocks, `[[`, "dropped"), FALSE),
    saturated = any(vapply(blocks, `[[`, 0L, "saturated") == 1)
  ))
}

#' The fields that a fuzzy fit with moderators adds, and its notes on the first stages
#' @param design List from `read_design()`.
#' @param fit List from `moderated_fit()`.
#' @param level Number.
#' @noRd
moderated_stages <- function(design, fit, level) {
  terms <- names(fit$estimate)
  jumps <- function(name) {
    x <- do.call(rbind, lapply(fit$stages, `[[`, name))
    effect_table(terms, x[, 1], x[, 2], x[, 3], x[, 4], level)
  }
  fields <- list(
    first_stage = jumps("first_stage"), reduced_form = jumps("reduced_form"),
    strength = stats::setNames(unlist(lapply(fit$stages, `[[`, "strength")), terms)
  )
  by_group <- is.null(fit$standard)
  if (by_group) {
    fields$weak_interval <- stats::setNames(lapply(fit$stages, function(stage) {
      if (is.null(stage$vcov_bc)) return(NULL)
      ratio_set(c(stage$reduced_form[3], stage$first_stage[3]), stage$vcov_bc, level)
    }), terms)
  }
  name <- quoted(design$info$treatment$name)
  weak <- terms[which(fields$strength < 10)]
  if (length(weak)) {
    caution(
      design$log, "weak_first_stage", "The first stage is weak for ", list_of(dQuote(weak, FALSE)),
      ": the jump in ", name, " has a robust F under 10, so the intervals and the test are ",
      "unreliable. ", if (by_group) "Use" else "Fit by subgroup for",
      " the intervals for any first stage (`weak_interval`)."
    )
  }
  stage <- fields$first_stage$estimate
  negative <- if (by_group) stage < 0 else sum(stage * c(1, fit$standard$centre)) < 0
  if (any(negative, na.rm = TRUE)) {
    note(
      design$log, "negative_first_stage", name, " is lower on the assigned side (",
      format_assignment(design$info), ")",
      if (by_group) paste0(" in ", list_of(dQuote(terms[which(negative)], FALSE))),
      ". The effects stand, but check `rule`."
    )
  }
  fields
}
