#!/usr/bin/env bash
# Runs the kernels' tests under GCC's address and undefined-behaviour sanitisers, on a copy of the
# source. PYTHON names an interpreter that has Ulam's test dependencies.
set -euo pipefail
cd "$(dirname "$0")/.."
python=${PYTHON:-.venv/bin/python}
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cp -r src/ulam "$scratch"
kernels=$scratch/ulam/_kernels
rm -f "$kernels"/_native.*
export PYTHONPATH=$scratch
gcc -std=c11 -O1 -g -ffp-contract=off -fPIC -shared \
    -fsanitize=address,undefined,float-cast-overflow -fno-sanitize-recover=all \
    -I"$("$python" -c 'import sysconfig; print(sysconfig.get_path("include"))')" \
    -DSOURCE_CHECKSUM="$("$python" -c 'from ulam._kernels import checksum; print(checksum())')u" \
    "$kernels/c/module.c" -o "$kernels/_native.abi3.so" -lm

# SciPy throws C++ exceptions, which the sanitiser can follow only if their library comes with it.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)"
# Python frees little at exit. Asking for a level fails unless the new extension loads.
export LD_PRELOAD ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc ULAM_KERNELS=baseline
"$python" -m pytest -q --capture=sys tests/_kernels/test_twins.py tests/_kernels/test_arguments.py
