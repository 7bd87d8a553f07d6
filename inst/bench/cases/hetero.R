list(
  title = "Tests of effect heterogeneity",
  text = paste(
    "All four nulls with 1,999 draws, bandwidth selection included. The goal for one moderator is",
    "at most three times the time of `rd_estimate()`, which is 0.333 times as fast."
  ),
  run = function() {
    set.seed(1)
    one <- rd_simulate("hetero_2", 2e5)
    many <- rd_simulate("hetero_many", 2e4)
    five <- y ~ x | w_strength + w_left + factor(w_ideology) + w_strong + w_strength_qrt
    rbind(
      beside(
        "200,000 rows, one moderator", "`rd_estimate()`",
        function(threads) rd_hetero_test(y ~ score | x, one, threads = threads),
        function() rd_estimate(y ~ score, one),
        goal = 1 / 3, threaded = TRUE
      ),
      beside(
        "`runoff`, clustered, five moderators", "one rdrobust fit",
        function(threads) rd_hetero_test(five, runoff, cluster = ~cluster_var, threads = threads),
        function() rdrobust::rdrobust(runoff$y, runoff$x, cluster = runoff$cluster_var),
        goal = 1, threaded = TRUE
      ),
      beside(
        "20,000 rows, four continuous moderators and a factor", "one rdrobust fit",
        function(threads) {
          rd_hetero_test(y ~ score | x + x2 + x3 + x4 + group, many, threads = threads)
        },
        function() rdrobust::rdrobust(many$y, many$score),
        threaded = TRUE
      )
    )
  }
)
