# Writes block_design.csv: simulated counts, and Model (1) fitted to the observed ones by glm.
# Run it in this folder with `Rscript block_design.R`.
set.seed(20)
cells <- expand.grid(
  children = c("no", "yes"), adults = c("0-1", "2", "3+"), race = c("black", "hispanic", "other"),
  block = sprintf("B%d", 1:8)
)
number <- as.integer(cells$block)
cells$tract <- factor(ifelse(number <= 4, "T1", "T2"))
cells$sampled <- as.integer(number %in% c(1, 2, 5, 7))
level <- exp(rnorm(24, 1, 0.5))[3 * (number - 1) + as.integer(cells$race)]
cells$respondents <- 1 + rpois(nrow(cells), level)
# As many nonrespondents as respondents in a block, so the guide can stand for their records too.
cells$nonrespondents <- unlist(lapply(split(cbind(cells, level), number), function(block) {
  1 + rmultinom(1, sum(block$respondents) - 18, block$level * as.integer(block$adults))[, 1]
}))

both <- rbind(
  transform(cells, source = "guide", n = respondents),
  subset(transform(cells, source = "census", n = nonrespondents), sampled == 1)
)
predicted <- function(formula) {
  fit <- glm(formula, poisson, both, control = glm.control(epsilon = 1e-12, maxit = 100))
  # An unsampled block's block:source term is aliased. It cancels when the block is scaled.
  mean <- suppressWarnings(predict(fit, transform(cells, source = "census"), type = "response"))
  total <- ave(cells$nonrespondents, cells$block, FUN = sum) * (1 - cells$sampled)
  mean / ave(mean, cells$block, FUN = sum) * total
}
cells$default <- predicted(
  n ~ block * race + block * source + source * tract * race * adults * children
)
cells$two_block_terms <- predicted(
  n ~ block * (race * adults + children) + block * source +
    source * tract * race * adults * children
)
cells$all_four <- predicted(
  n ~ race * adults * children + block * race + block * source + source * adults * children +
    source * tract * (race + adults)
)
write.csv(cells, "block_design.csv", row.names = FALSE, quote = FALSE)
