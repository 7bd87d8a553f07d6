# Random halves and folds that keep each cluster whole.

#' Deal units at random into folds of equal size
#' @param unit Vector of positive integers: each row's cluster, or its own number.
#' @param folds Integer.
#' @return Each row's fold.
#' @noRd
deal_folds <- function(unit, folds) {
  present <- which(tabulate(unit) > 0)
  fold <- integer(max(present))
  fold[present] <- (sample.int(length(present)) - 1L) %% as.integer(folds) + 1L
  fold[unit]
}
