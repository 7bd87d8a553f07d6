#!/usr/bin/env bash
# Checks the format, the warnings and clang-tidy's findings in the C files named, or in all of src/.
set -euo pipefail
files=("$@")
[ $# -gt 0 ] || files=(src/*.c src/*/*.[ch])
mapfile -t sources < <(printf '%s\n' "${files[@]}" | grep '\.c$')
flags=(-std=gnu11 -Isrc -isystem "$(Rscript -e 'cat(R.home("include"))')")

clang-format --dry-run --Werror "${files[@]}"
for openmp in -fopenmp -fno-openmp; do
    cc "${flags[@]}" "$openmp" -Wall -Wextra -Wstrict-prototypes -Werror -fsyntax-only "${sources[@]}"
done
printf '%s\n' "${sources[@]}" | xargs -P 2 -I {} clang-tidy --quiet {} -- "${flags[@]}" 2>&1 |
    { grep -v 'warnings\? generated' || true; }
