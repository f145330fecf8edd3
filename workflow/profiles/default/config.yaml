# With these, the command that was killed is also the command that finishes the work.
rerun-incomplete: true
# caldesign locks each results folder itself, in a way that ends with the process.
nolock: true
# The default scheduler starts a solver for each decision, which costs more than most jobs do.
scheduler: greedy
# Outputs are written whole or not at all. Without this, a failing job of a killed run would delete a newer run's.
keep-incomplete: true
