#!/usr/bin/env bash
# Builds the extension for the server of PG_CONFIG, and stages the files to install.
# shellcheck source=scripts/common.sh
source "$(dirname "$0")/common.sh"
choose_server
command -v cargo >/dev/null || fail "cargo is missing; install Rust 1.95 or later (https://rustup.rs)"

say "Building for $server"
cargo build --release --locked "${features[@]}" ||
    fail "the build failed; if a library is missing, 'scripts/packages.sh build' installs what it needs"

rm -rf "$stage"
mkdir -p "$stage/lib" "$stage/extension"
cp "$CARGO_TARGET_DIR/release/libkadb_fdw.so" "$stage/lib/kadb_fdw.so"
cp kadb_fdw.control sql/kadb_fdw--*.sql "$stage/extension"
# Greenplum 6 cannot reach a version through upgrade scripts on its own, so each version gets an install script.
scripts=(sql/base.sql)
for upgrade in $(printf '%s\n' sql/kadb_fdw--*--*.sql | sort -V); do
    scripts+=("$upgrade")
    cat "${scripts[@]}" >"$stage/extension/kadb_fdw--${upgrade##*--}"
done
