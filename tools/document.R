# Regenerates NAMESPACE and man/ from the roxygen comments. Run through `make docs`.
# The sources are read without compiling, so this works while the C code is mid-change.
roxygen2::roxygenise(load_code = function(path) {
  imports <- list2env(list(tidy = generics::tidy, glance = generics::glance), parent = globalenv())
  env <- new.env(parent = imports)
  methods::setPackageName("rdscope", env)
  for (file in Sys.glob(file.path(path, "data", "*.rda"))) load(file, env)
  for (file in Sys.glob(file.path(path, "R", "*.R"))) sys.source(file, env, keep.source = TRUE)
  env
})
