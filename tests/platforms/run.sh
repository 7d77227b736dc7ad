#!/usr/bin/env bash
# Tests the C code in builds and on CPUs that `make test` does not see. Usage: run.sh [CHECK...], by default all.
# Needs Debian on x86-64, and root if a tool is missing. $PYTHON is an environment with the project's "dev" extra.
# All is built in a temporary folder, from a copy of the sources.
set -euo pipefail
cd "$(dirname "$0")/../.."
PYTHON=$(command -v "${PYTHON:-python3}")
CHECKS=(arm sanitizers without_avx2 emulated_avx512 with_clang) # the longest first
PLANTED=tests/fields/dense/test_promise.py::test_every_simd_level_keeps_the_promise_and_fails_at_half_the_quantile
SEARCHES=(tests/search/test_{audits,certain,duplicates,questions}.py) # the others there test Python above the kernels

# AddressSanitizer and UndefinedBehaviorSanitizer, at each level that this CPU has.
sanitizers() {
    build gcc "$headers" -O1 -g1 -w -fsanitize=address,undefined # -w: their checks cause false warnings
    "$here/compare_kernels" "$(best_level)"
    # Python frees little at exit, and its own allocator would hide the ends of small buffers.
    LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" PYTHONMALLOC=malloc \
        ASAN_OPTIONS=detect_leaks=0:malloc_context_size=0 \
        run_tests "$(best_level)" "$PYTHON" -- tests/kernels "${SEARCHES[@]}" \
        tests/fields/dense/test_{promise,graph}.py -k "not numpy"
    ! grep -q "runtime error" "$here/log" # undefined behaviour ends no process, so that one run reports all of it
}

# The ordinary build on a CPU of 2008, where any AVX instruction ends the process.
without_avx2() {
    build gcc "$headers"
    run_tests scalar qemu-x86_64 -cpu Nehalem "$PYTHON" --
}

# Debian's Python and the wheels for 64-bit Arm, on a CPU with nothing beyond Armv8.0.
arm() {
    local root=$here/root qemu=(qemu-aarch64 -cpu cortex-a53 -L "$here/root")
    unpack_arm_python "$root"
    build aarch64-linux-gnu-gcc "$root/usr/include/python3.11" -idirafter "$root/usr/include"
    "${qemu[@]}" "$here/compare_kernels" neon
    run_tests neon "${qemu[@]}" "$root/usr/bin/python3.11" -- tests/kernels/test_*twins.py "$PLANTED" -k "neon or test_build"
}

# The logic of avx512.c on any CPU with AVX2: SIMDe stands in for the instructions, and every feature counts as present.
emulated_avx512() {
    sed -i '1i #include "simde_gaps.h"' "$here/native/avx512.c"
    build gcc "$headers" -O1 -Wno-maybe-uninitialized -Wno-psabi -Itests/platforms -DEMULATE_AVX512 '-D__builtin_cpu_supports(feature)=1'
    "$here/compare_kernels" avx512
    run_tests avx512 "$PYTHON" -- tests/kernels/test_*twins.py "${SEARCHES[@]}" "$PLANTED" -k "avx512 or test_build"
}

with_clang() {
    build clang "$headers"
    "$here/compare_kernels" "$(best_level)"
    run_tests "$(best_level)" "$PYTHON" -- tests/kernels/test_*twins.py "$PLANTED" -k "not numpy"
}

# build COMPILER PYTHON_HEADERS FLAG...: the module and compare_kernels, with setup.py's flags and no warning allowed.
build() {
    local compile=("$1" "${setup_flags[@]}" -Werror -fPIC -I"$2" -I"$here/native" "${@:3}")
    for source in "$here"/native/*.c; do "${compile[@]}" -c "$source" -o "${source%.c}.o"; done
    "${compile[@]}" -shared "$here"/native/*.o -lm -o "$here/nearenough/kernels/_native.abi3.so"
    "${compile[@]}" -O1 tests/platforms/compare_kernels.c "$here"/native/{dispatch,scalar,avx2,avx512,neon}.o -lm \
        -o "$here/compare_kernels"
}

# run_tests LEVEL PYTHON_COMMAND... -- PYTEST_ARGUMENT...: with test_build.py, on this check's copy of the package.
run_tests() {
    local level=$1 python=()
    while shift && [ "$1" != -- ]; do python+=("$1"); done
    # A sanitizer's report goes straight to descriptor 2, and would die with the process if pytest captured that.
    BUILD_FOLDER=$here BUILD_LEVEL=$level PYTHONPATH=$here:$here/wheels HYPOTHESIS_STORAGE_DIRECTORY=$here/hypothesis \
        "${python[@]}" -m pytest -q --capture=sys -p no:cacheprovider -p pytest_timeout --basetemp "$here/tmp" \
        tests/platforms/test_build.py "${@:2}"
}

# From the kernel's list of features, so that it is a check on dispatch.c.
best_level() {
    has() { for feature; do grep -qw "$feature" /proc/cpuinfo || return; done; }
    if has avx512{f,bw,dq,vl,vbmi,_vnni,_vpopcntdq}; then echo avx512; elif has avx2 fma; then echo avx2; else echo scalar; fi
}

# apt gets lists and a cache of its own, so this machine's packages and architectures stay as they are.
unpack_arm_python() {
    mkdir -p "$here"/apt/{lists,archives}/partial
    local apt=(apt-get -qq -o APT::Architecture=arm64 -o APT::Architectures=arm64 -o Debug::NoLocking=1
        -o Dir::State::Status=/dev/null -o Dir::State::Lists="$here/apt/lists" -o Dir::Cache="$here/apt")
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends python3.11-minimal libpython3.11-dev libstdc++6
    for package in "$here"/apt/archives/*.deb; do dpkg-deb -x "$package" "$1"; done
    "$PYTHON" -m pip install -qq --no-compile --target "$here/wheels" --only-binary :all: --python-version 3.11 \
        --platform manylinux_2_28_aarch64 --platform manylinux2014_aarch64 \
        chardet filelock msgspec numpy orjson pystemmer pytest pytest-timeout scipy threadpoolctl xxhash
    # Much quicker here than under emulation. Bytecode of another version of Python is simply not used.
    "$PYTHON" -m compileall -qq -x '/tests?/' "$here/wheels" "$1/usr/lib/python3.11" || true
}

print_setup_flags() {
    "$PYTHON" - <<'END'
import runpy, sys, unittest.mock
sys.modules["setuptools"] = setuptools = unittest.mock.Mock()
runpy.run_path("setup.py")
extension = setuptools.Extension.call_args.kwargs
print(*extension["extra_compile_args"], *(f"-D{name}={value}" for name, value in extension["define_macros"]))
END
}

# Runs one check in a folder of its own, and prints its output in one piece.
check() {
    local here=$work/$1 started=$SECONDS
    mkdir "$here"
    (cd core && find native nearenough -name __pycache__ -prune -o -type f ! -name '*.so' -exec cp --parents -t "$here" {} +)
    set +e
    (set -e && "$1") >"$here/log" 2>&1
    local status=$? outcome=FAILED
    [ $status = 0 ] && outcome=passed && touch "$here/passed"
    printf '== %s: %s in %d s\n%s\n' "$1" $outcome $((SECONDS - started)) "$(cat "$here/log")"
}

[ $# = 0 ] && set -- "${CHECKS[@]}"
for name; do
    [[ " ${CHECKS[*]} " == *" $name "* ]] || { echo "the checks are ${CHECKS[*]}; got $name" >&2 && exit 2; }
done
bash tests/install.sh clang gcc gcc-aarch64-linux-gnu g++ libc6-dev-arm64-cross libsimde-dev qemu-user
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work" # apt downloads as a user of its own
headers=$("$PYTHON" -c 'import sysconfig; print(sysconfig.get_path("include"))')
read -ra setup_flags < <(print_setup_flags)
export PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 # importing them all takes long under emulation
unset NEARENOUGH_SIMD OPENBLAS_CORETYPE # an emulated CPU may lack what they force
ulimit -c 0

for name; do
    while [ "$(jobs -rp | wc -l)" -ge "$(nproc)" ]; do wait -n || true; done
    check "$name" &
done
wait
for name; do [ -e "$work/$name/passed" ] || exit 1; done
