#' Decide whether clusters are summed over within the windows, or the jumps themselves are clustered
#'
#' A side that lies within one cluster has no clustered variance. If the cutoffs then fall into
#' separate sets that share no cluster, those sets are the clusters of jumps. If they do not, such
#' sides are accidents, and their cutoffs are dropped.
#' @param windows List as `mc_windows()` builds it.
#' @param units List from `mc_units()`.
#' @param design List from `read_design()`.
#' @noRd
mc_settle_clusters <- function(windows, units, design) {
  name <- quoted(design$info$cluster$name)
  whole <- windows$used & colSums(windows$clusters < 2) > 0
  if (any(whole)) {
    linked <- mc_linked_cutoffs(windows, units$cluster)
    sets <- tabulate(linked[windows$used])
    separate <- sum(sets > 0) > 1 && (max(sets) <= sum(sets) / 2 || all(whole[windows$used]))
    if (separate) return(mc_cluster_jumps(windows, linked, name, design$log))
  }
  windows$status[whole] <- "one cluster on a side"
  windows$used <- windows$used & !whole
  if (!any(windows$used)) {
    abort(
      "few_clusters", name, " has 1 cluster on a side of every cutoff, and links all the cutoffs ",
      "together, which leaves no standard error. Use a finer `cluster`, or none."
    )
  }
  typical <- stats::median(windows$clusters[, windows$used])
  if (typical < 20) {
    caution(
      design$log, "few_clusters", name, " has few clusters within the bandwidth (",
      format_count(round(typical)), " on the median side), so the standard errors may be too ",
      "small. vce = \"cr3\" errs on the safe side."
    )
  }
  windows
}

#' For each cutoff, the lowest cutoff to which a chain of shared clusters links it
#' @param windows List with `first`, `count` and `used`.
#' @param cluster Integer vector over the sorted rows.
#' @noRd
mc_linked_cutoffs <- function(windows, cluster) {
  count <- colSums(windows$count) * windows$used
  engine("mc_link", list(
    cluster = cluster[sequence(count, windows$first[1, ] + 1L)],
    cutoff = rep(seq_along(count), count),
    cutoffs = length(count)
  ))$set
}

#' Switch the windows to clusters of jumps
#' @param windows List as `mc_windows()` builds it.
#' @param linked Integer vector from `mc_linked_cutoffs()`.
#' @param name String, the cluster variable in backticks.
#' @param log Environment from `new_log()`.
#' @noRd
mc_cluster_jumps <- function(windows, linked, name, log) {
  count <- length(unique(linked[windows$used]))
  note(
    log, "jump_clusters", "Clusters of ", name, " hold whole sides of cutoffs, so averages and ",
    "policy effects cluster the jumps themselves, in ", count_of(count, "cluster"), ". The errors ",
    "of single jumps and the tests are not clustered."
  )
  if (count < 20) {
    caution(
      log, "few_clusters", name, " gives only ", count_of(count, "cluster"), " of jumps, so the ",
      "standard errors of averages and policy effects are unreliable."
    )
  }
  unclustered <- c(cr1 = "nn", cr2 = "hc2", cr3 = "hc3")[[windows$method$vce]]
  windows$method <- mc_with_vce(windows$method, unclustered)
  windows$jump_cluster <- linked
  windows
}

#' A method with another variance estimator
#' @param method List from `local_method()`.
#' @param vce String, one of `vce_types`.
#' @noRd
mc_with_vce <- function(method, vce) {
  method[c("vce", "vce_code")] <- list(vce, match(vce, vce_types) - 1L)
  method
}

#' The method for the jumps
#'
#' Residuals that are not corrected for leverage make every variance of a small window too small.
#' Over many cutoffs that bias stays while the noise of the tests goes.
#' @param windows List from `mc_windows()`.
#' @param given Logical: whether the user chose `vce`.
#' @param log Environment from `new_log()`.
#' @noRd
mc_jump_method <- function(windows, given, log) {
  method <- windows$method
  if (sum(windows$used) <= 10 || !method$vce %in% c("hc0", "hc1", "cr1")) return(method)
  if (!given) return(mc_with_vce(method, "cr2"))
  rows <- stats::median(windows$inside[, windows$used])
  if (rows < 200) {
    caution(
      log, "vce", "With ", count_of(round(rows), "row"), " on the median side, vce = \"",
      method$vce, "\" makes the standard errors too small, and the tests reject too often. Leave ",
      "`vce` unset."
    )
  }
  method
}
