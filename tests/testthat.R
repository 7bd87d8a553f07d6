library(testthat)
library(rdscope)

test_check("rdscope")
