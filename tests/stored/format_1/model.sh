# Print a*exp(-b*x), unless a test has forbidden new calls.
[ ! -e sabotage ] && awk "BEGIN { print $2 * exp(-$3 * $1) }"
