# Rscript peers.R TASK FOLDER PACKAGE: time one R peer on the inputs in FOLDER, and leave its answer there.
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[2])
input <- function(name) as.matrix(read.csv(paste0(name, ".csv"), header = FALSE))
toy <- function(x, eta) exp(-eta * (x[, 1] - 1.5 * x[, 2])^2) + exp(-2 * eta * (x[, 1] + x[, 2] - 0.7)^2)
set.seed(1)

# Each task reads its inputs, and returns the work to be timed.
tasks <- list(
  augment = function() {
    existing <- input("existing")
    candidates <- input("candidates")
    function() tail(MaxProAugment(existing, candidates, 100)$Design, 100)
  },
  support = function() {
    sample <- input("sample")
    function() sp(200, ncol(sample), dist.samp = sample, scale.flg = FALSE)$sp
  },
  maxpro = function() function() MaxPro(MaxProLHD(100, 10)$Design)$Design,
  design = function() {
    start <- matrix(runif(16), 8, dimnames = list(as.character(1:8), c("x1", "x2")))
    model <- ~ exp(-eta * (x1 - 1.5 * x2)^2) + exp(-2 * eta * (x1 + x2 - 0.7)^2)
    function() acenlm(model, start, list(mu = c(eta = 0.5), sigma2 = 0.04), lower = 0, upper = 1)$phase2.d
  },
  # Scheffé's quadratic, on every blend of a grid. The rows of "bounds" are the least and the most steps of each.
  mixture = function() {
    bounds <- input("bounds")
    sizes <- input("sizes")
    total <- sizes[1]
    last <- ncol(bounds)
    function() {
      grid <- expand.grid(lapply(seq_len(last - 1), function(j) bounds[1, j]:bounds[2, j]))
      grid$last <- total - rowSums(grid)
      blends <- grid[grid$last >= bounds[1, last] & grid$last <= bounds[2, last], ] / total
      optFederov(~ -1 + .^2, blends, nTrials = sizes[2])$design
    }
  },
  # optBlock takes the plots' levels as given, so each choice that has all three is tried.
  split_plot = function() function() {
    within <- expand.grid(s1 = -1:1, s2 = -1:1)
    covariance <- diag(15) + diag(5) %x% matrix(1, 3, 3)
    designs <- lapply(list(c(-1, -1), c(-1, 0), c(-1, 1), c(0, 0), c(0, 1), c(1, 1)), function(more) {
      plots <- data.frame(w = c(-1, 0, 1, more))
      optBlock(~quad(.), within, rep(3, 5), wholeBlockData = plots)$design[c("w", "s1", "s2")]
    })
    score <- function(design) {
      rows <- model.matrix(~ .^2 + I(w^2) + I(s1^2) + I(s2^2), design)
      det(crossprod(rows, solve(covariance, rows)))
    }
    designs[[which.max(sapply(designs, score))]]
  },
  calibration = function() {
    data <- input("data")
    function() {
      fit <- rcalibration(data[, 1:2], data[, 3], p_theta = 1, math_model = toy,
                          theta_range = matrix(c(0, 1.5), 1), discrepancy_type = "no-discrepancy")
      fit@post_sample[, 1]
    }
  }
)

suppressMessages(library(arguments[3], character.only = TRUE))
work <- tasks[[arguments[1]]]()
seconds <- system.time(answer <- work())[["elapsed"]]
write.table(answer, "answer.csv", sep = ",", row.names = FALSE, col.names = FALSE)
writeLines(format(seconds), "seconds.txt")
