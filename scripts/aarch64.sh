#!/usr/bin/env bash
# Compiles the extension for aarch64 with warnings as errors, then checks under QEMU that the
# kernels give the same bits there as at each level here.
# On Debian it needs the packages gcc-aarch64-linux-gnu, libc6-dev-arm64-cross and qemu-user.
set -euo pipefail
cd "$(dirname "$0")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

flags=(-std=c11 -O3 -ffp-contract=off -fno-math-errno -fno-trapping-math
    -Wall -Wextra -Wconversion -Wshadow -Wno-unused-parameter -Werror -Isrc/ulam/_kernels/c)
# The stable ABI's declarations are alike on all 64-bit Linux systems, so this machine's serve.
headers=$("${PYTHON:-python3}" -c 'import sysconfig; print(sysconfig.get_path("include"))')
aarch64-linux-gnu-gcc "${flags[@]}" -isystem "$headers" -DSOURCE_CHECKSUM=0 -fPIC -shared \
    src/ulam/_kernels/c/module.c -o "$scratch/_native.abi3.so"

aarch64-linux-gnu-gcc "${flags[@]}" -static scripts/kernel_bits.c -o "$scratch/there" -lm
"${CC:-cc}" "${flags[@]}" scripts/kernel_bits.c -o "$scratch/here" -lm
{ qemu-aarch64 "$scratch/there" | sed s/^baseline/aarch64/; "$scratch/here"; } | tee "$scratch/bits"
[ "$(cut -d ' ' -f 2- "$scratch/bits" | sort -u | wc -l)" = 1 ]
echo "The bits are the same."
