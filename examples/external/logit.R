# Logit demand by two-stage least squares with robust errors, as an `external` method.
# docs/own-estimators.md has the protocol.

estimate <- function(data, options) {
  outside <- 1 - ave(data$shares, data$market_ids, FUN = sum)
  y <- log(data$shares / outside)
  x <- cbind(1, as.matrix(data[options$regressors]))
  fitted <- qr.fitted(qr(cbind(1, as.matrix(data[options$instruments]))), x)
  bread <- solve(crossprod(fitted))
  beta <- drop(bread %*% crossprod(fitted, y))
  variance <- bread %*% crossprod(fitted * drop(y - x %*% beta)) %*% bread
  data.frame(parameter = paste0("beta.", c("1", options$regressors)), estimate = beta, se = sqrt(diag(variance)))
}

input <- file("stdin", open = "r")
while (length(directory <- readLines(input, n = 1)) > 0) {
  rows <- read.csv(file.path(directory, "options.csv"), colClasses = "character")
  options <- split(rows$value, rows$name)
  set.seed(as.integer(options$seed))
  result <- estimate(read.csv(file.path(directory, "data.csv")), options)
  write.csv(result, file.path(directory, "estimates.csv"), row.names = FALSE)
  writeLines(paste("done", directory))
  flush(stdout())
}
