#!/usr/bin/env bash
# The make targets that bring their own tools and servers.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"

python=$CARGO_TARGET_DIR/venv/bin/python

set_up_python() {
    local done=$CARGO_TARGET_DIR/venv/requirements.txt
    cmp -s kafka_test/requirements.txt "$done" && return
    say "Installing Python packages into $CARGO_TARGET_DIR/venv"
    python3 -m venv --clear "$CARGO_TARGET_DIR/venv"
    "$python" -m pip install --quiet --disable-pip-version-check --no-compile -r kafka_test/requirements.txt
    cp kafka_test/requirements.txt "$done"
}

# Takes package groups beyond the usual ones.
set_up() {
    scripts/packages.sh build server demo "$@"
    set_up_python
    choose_server
    export KADB_STAGE=$stage
}

# Selecting the extension too keeps the crates' features, and so their builds, the same.
crates=(-p kadb_fdw -p kadb-decode -p kadb-encode -p kadb-kafka -p kadb-load -p kadb-registry)

# Work that waits for the network or for a server runs beside work that needs the processors.
test_all() {
    local fetching unit_tests log=$CARGO_TARGET_DIR/unit-tests.log status=0
    scripts/packages.sh build server demo test
    choose_server
    export KADB_STAGE=$stage
    (set_up_python; "$python" -m kafka_test.prefetch) &
    fetching=$!
    scripts/build.sh
    wait "$fetching"

    nice -n 19 cargo test --release --locked --quiet "${features[@]}" "${crates[@]}" >"$log" 2>&1 &
    unit_tests=$!
    say "SQL tests on $server"
    # Each worker has its own servers, and works while the others wait.
    "$python" -m pytest --numprocesses 3 --dist loadfile || status=$?
    say "Unit and property tests"
    wait "$unit_tests" || status=$?
    cat "$log"
    return "$status"
}

target=$1
shift
case $target in
demo)
    set_up
    scripts/build.sh
    exec "$python" -m kafka_test.demo
    ;;
test)
    if (($# == 0)); then
        test_all
    else
        set_up test
        scripts/build.sh
        say "SQL tests on $server"
        exec "$python" -m pytest "$@"
    fi
    ;;
soak)
    set_up
    scripts/build.sh
    exec "$python" -m kafka_test.soak "$@"
    ;;
bench)
    set_up bench
    scripts/build.sh
    exec "$python" -m bench "$@"
    ;;
fuzz)
    set_up
    FUZZ_CASES=${FUZZ_CASES:-1000000} FUZZ_SEED=${FUZZ_SEED:-$RANDOM} \
        cargo test --release --locked "${features[@]}" "${crates[@]}" --test fuzz -- --nocapture
    ;;
lint)
    set_up lint
    [[ $server == greenplum-* ]] && crates+=(-p kadb-greenplum)
    cargo fmt --all --check
    cargo clippy --release --locked --all-targets "${features[@]}" "${crates[@]}" -- -D warnings
    "$python" scripts/layers.py
    shellcheck -x scripts/*.sh .ci/run
    "$python" -m ruff check
    "$python" -m ruff format --check
    "$python" -m mypy
    ;;
clean)
    command -v cargo >/dev/null && cargo clean
    rm -rf target
    ;;
*) fail "unknown target $target" ;;
esac
